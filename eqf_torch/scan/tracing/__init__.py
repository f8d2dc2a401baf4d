"""From a step in PyTorch to expressions."""
