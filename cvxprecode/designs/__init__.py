"""One module per design: its objective, closed form and cvxpy model, side by side."""
