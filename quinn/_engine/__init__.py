"""From encoded rows to posterior weights, by way of CmdStan."""

import warnings

with warnings.catch_warnings():
    # In a notebook without widgets tqdm complains on import, and then draws a good bar of text.
    warnings.filterwarnings("ignore", "IProgress not found")
    import tqdm.auto  # noqa: F401
