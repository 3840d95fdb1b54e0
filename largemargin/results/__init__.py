"""The public results: thin methods over the frozen `records`."""
