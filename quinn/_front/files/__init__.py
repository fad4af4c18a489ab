"""Reads users' files as tables."""
