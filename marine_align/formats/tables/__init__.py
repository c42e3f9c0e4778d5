"""CSV files; `table.py` leads."""
