"""From encoded rows to posterior weights, by way of CmdStan."""
