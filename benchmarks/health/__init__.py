"""Figures of docs/results.md: `python -m benchmarks.health [faults] [unseen] [clean] [cost]`."""
