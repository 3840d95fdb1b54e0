"""Step 1: the user's table, as columns of a few plain types."""
