"""What every layer needs: checks, limits, workers, random streams, memory blocks."""
