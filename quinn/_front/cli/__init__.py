"""The ``quinn`` command."""
