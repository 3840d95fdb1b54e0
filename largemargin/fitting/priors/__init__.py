"""How a candidate divides its penalty among the columns."""
