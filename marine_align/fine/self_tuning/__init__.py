"""The default filter. docs/self-tuning.md gives its equations, and an order in which to read it."""
