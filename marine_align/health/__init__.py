"""Findings, the checks behind them, and the verdict."""
