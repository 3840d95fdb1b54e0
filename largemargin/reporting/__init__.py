"""What tables, notes, summaries, figures and reports say. `display` lays it out."""
