"""The training rows as histograms, which `drift` compares new rows with."""
