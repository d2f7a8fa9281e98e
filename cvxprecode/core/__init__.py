"""Problems, solutions, constraints and the solver call. Nothing here names a design."""
