"""From a cvxpy model to a checked answer. Nothing here knows a ``Problem``."""
