"""Step 2: the formula's terms, and their values."""
