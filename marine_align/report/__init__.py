"""The trial report."""
