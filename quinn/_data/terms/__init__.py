"""The kinds of input that the network can get from a covariate, one class each."""
