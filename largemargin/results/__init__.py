"""The public results: thin methods over the records of `model`."""
