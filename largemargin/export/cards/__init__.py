"""Scorecards: a model as a table of points that a person can add up."""
