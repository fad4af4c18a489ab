"""The HTML page of ``quinn report``."""
