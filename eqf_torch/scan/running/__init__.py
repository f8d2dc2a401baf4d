"""Runs kernels on tensors, under autograd."""
