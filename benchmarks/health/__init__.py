"""The figures of docs/health.md: `python -m benchmarks.health [faults] [unseen] [clean] [cost]`."""
