"""What the lasso adds to the other solvers."""
