"""Typed rows: batches, and their ways from and to Python values, pandas and Arrow."""
