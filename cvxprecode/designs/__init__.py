"""One folder a family, one file a design: statement, objective, closed form and cvxpy model."""
