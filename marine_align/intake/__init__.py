"""Raw samples and readings to clean, timed epochs; `epochs.py` leads."""
