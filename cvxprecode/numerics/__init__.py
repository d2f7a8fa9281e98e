"""Array algorithms behind the closed forms. Nothing here imports cvxpy."""
