"""The `marine-align` command."""

import os

# On matrices this small, numpy's own threads only spin, and take a core from the reading.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from marine_align.cli.program import main

__all__ = ["main"]
