"""A problem as a person reads it: its statement, its plain cvxpy model, and a program of it."""
