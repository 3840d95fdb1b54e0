"""Saving and loading, in the format that docs/format.md describes."""
