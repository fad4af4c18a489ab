"""The estimator and all that is computed from a fit."""
