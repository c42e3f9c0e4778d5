"""Whole jobs on one recording."""
