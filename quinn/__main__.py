"""Lets ``python -m quinn`` stand for the ``quinn`` command."""

import sys

from quinn._front.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
