"""The training rows and new rows, as a result reads them."""
