"""Filters of earlier releases. They are frozen: they open what was stored, and give the numbers that they gave."""
