"""From encoded rows to posterior weights, by way of CmdStan."""

from quinn._checks.warning_filters import import_quietly

# In a notebook without widgets tqdm complains on import, and then draws a good bar of text.
import_quietly("tqdm.auto", "IProgress not found")
