"""The `marine-align` command."""

from marine_align.cli.program import main

__all__ = ["main"]
