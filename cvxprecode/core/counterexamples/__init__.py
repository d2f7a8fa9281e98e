"""Random variations of a problem, and the search among them for one that a formula gets wrong."""
