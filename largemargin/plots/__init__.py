"""The plots, by topic. Each file works out its numbers, and draws them."""
