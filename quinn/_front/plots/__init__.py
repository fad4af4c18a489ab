"""The functions of ``quinn.plot``."""
