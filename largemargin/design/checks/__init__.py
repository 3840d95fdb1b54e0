"""Step 3: errors and notes about what the columns hold."""
