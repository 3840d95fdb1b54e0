"""A model outside Python: as SQL, or as a table of points."""
