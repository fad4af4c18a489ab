"""Pure array functions: splines, warps, the network, CDF inversion and local effects."""
