"""How fast the filter is, beside its peers: `python -m benchmarks.speed`."""
