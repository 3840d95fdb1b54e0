"""The influence of single rows, and of the number of rows."""
