"""The HTML page of ``quinn fit --report``."""
