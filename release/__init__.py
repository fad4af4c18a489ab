"""Builds and checks the wheel that holds compiled programs."""
