"""Long measurements. Each module is a command: `python -m benchmarks.accuracy`."""
