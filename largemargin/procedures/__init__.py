"""The paper's two stages, and our average, on arrays."""
