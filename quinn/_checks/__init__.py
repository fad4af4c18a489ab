"""Checks of arguments, the limits on sizes, and the wording of messages."""
