"""Which covariates move which part of the distribution."""
