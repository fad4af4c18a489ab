"""From the estimator's arguments and data to a fitted model."""
