"""The paper's procedure, on arrays: folds, tuning, perturbation and both stages."""
