"""Gradients against finite differences."""

import pytest
import torch


def assert_gradients_match(loss, parameters, step=1e-6):
    """Along one random direction for each float64 parameter. `loss` takes no arguments. Gives the gradients."""
    parameters, generator = list(parameters), torch.Generator().manual_seed(0)
    gradients = torch.autograd.grad(loss(), parameters)
    for parameter, gradient in zip(parameters, gradients, strict=True):
        first = parameter.detach().clone()
        direction = torch.randn(first.shape, generator=generator, dtype=first.dtype)
        values = []
        for sign in (1, -1, 0):
            parameter.detach().copy_(first + sign * step * direction)
            values += [loss().item()] if sign else []
        slope = (values[0] - values[1]) / (2 * step)
        assert slope and (gradient * direction).sum().item() == pytest.approx(slope, rel=1e-3)
    return gradients
