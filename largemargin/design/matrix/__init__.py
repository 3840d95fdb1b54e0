"""Step 4: the design matrix, and the features that the solvers see."""
