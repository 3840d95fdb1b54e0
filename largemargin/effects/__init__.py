"""What each variable does to the predictions, and how sure that is."""
