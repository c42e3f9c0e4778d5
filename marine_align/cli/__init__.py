"""The `marine-align` command."""

import atexit
import gc
import os

# On matrices this small, numpy's own threads only spin, and take a core from the reading.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from marine_align.cli.program import main

# At exit Python would search every object for cycles, which adds up to 0.1 s to a replay.
atexit.register(gc.freeze)

__all__ = ["main"]
