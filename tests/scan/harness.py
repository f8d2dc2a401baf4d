"""Runs a step through a loop, and through a plain Python loop that shares no code with it."""

import itertools

import torch


def by_hand(step, carry, constants, sequences, batch):
    axes = len(batch)
    steps = max(values.shape[axes] for values in sequences.values())

    def pick(tensors, index):
        return {
            n: x[tuple(i % size for i, size in zip(index, x.shape, strict=False))] for n, x in tensors.items()
        }

    finals, rows = [], []
    for index in itertools.product(*map(range, batch)):
        state = pick(carry, index)
        for time in range(steps):
            state, results = step(state, pick(constants, index), pick(sequences, (*index, time)))
            rows.append(results)
        finals.append(state)

    def stack(found, leading):
        return {
            n: torch.stack([row[n] for row in found]).reshape((*leading, *x.shape))
            for n, x in found[0].items()
        }

    return stack(finals, batch), stack(rows, (*batch, steps))


def values_and_gradients(outputs, leaves):
    generator = torch.Generator().manual_seed(1)
    tensors = [group[name] for group in outputs for name in sorted(group)]
    loss = sum(
        (x * torch.randn(x.shape, generator=generator).to(x.dtype)).sum()
        for x in tensors
        if x.is_floating_point()
    )
    if not (isinstance(loss, torch.Tensor) and loss.requires_grad):
        return [*tensors, *map(torch.zeros_like, leaves)]
    return [*tensors, *torch.autograd.grad(loss, leaves, materialize_grads=True)]


def check(loop, carry, constants, sequences, batch, held=(), tolerance=1e-9):
    groups = carry, constants, sequences
    leaves = [x for group in groups for x in group.values() if x.requires_grad] + list(held)
    found = values_and_gradients(loop(*groups, batch), leaves)
    expected = values_and_gradients(by_hand(loop.step, *groups, batch), leaves)
    torch.testing.assert_close(found, expected, rtol=tolerance, atol=tolerance, equal_nan=True)


def draw(*shape, dtype=torch.float64):
    return torch.randn(shape, dtype=dtype).requires_grad_()
