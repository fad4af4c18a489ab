"""The command line, file reading, plots and the report."""
