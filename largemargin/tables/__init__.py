"""Tables, notes and summaries."""
