"""The stored form of a fit, in files and in pickles."""
