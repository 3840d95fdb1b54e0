"""Fitting a result again with a change: `update`, `drop1`, and shared folds."""
