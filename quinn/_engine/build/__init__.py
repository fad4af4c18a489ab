"""Finds or installs CmdStan, and compiles the programs into a cache."""
