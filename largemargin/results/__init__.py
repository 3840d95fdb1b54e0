"""What a user gets back: stored evidence, and thin methods over it."""
