"""The options of a call, checked and frozen."""
