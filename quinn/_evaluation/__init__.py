"""How good a fit is: convergence, WAIC and LOO, calibration and scores."""
