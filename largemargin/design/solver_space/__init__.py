"""From the design matrix to what the solvers see: scaling, kernels and constraints."""
