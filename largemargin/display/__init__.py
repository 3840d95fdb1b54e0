"""Summaries, plots and pages. Everything here draws only what it is given."""
