"""A fitted model, and the distributions that it predicts."""
