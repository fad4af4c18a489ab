"""Runs the chains: their start, warm-up and draws."""
