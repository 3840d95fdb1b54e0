"""What each key of a file holds."""
