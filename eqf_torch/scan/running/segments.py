"""What a forward pass keeps for the backward pass.

That is the carry of every step. When it would be too large, it is the carry at the start of each segment of
time, and the backward pass runs each segment forward again.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from .fused import Call, Fused, Numbers

LARGEST_HISTORY = 768 * 2**20
SEGMENT_BYTES = 64 * 2**20
_SHORTEST = 32


def _spans(fused: Fused, call: Call) -> list[range]:
    size = fused.history_bytes(call)
    length = call.steps if size <= LARGEST_HISTORY else max(call.steps * SEGMENT_BYTES // size, _SHORTEST)
    return [range(start, min(start + length, call.steps)) for start in range(0, call.steps, length)]


def _during(tensor: Tensor, call: Call, span: range) -> Tensor:
    return tensor.narrow(len(call.batch), span.start, len(span))


def _segment(
    call: Call, inputs: Sequence[Tensor], carry: Sequence[Tensor], span: range
) -> tuple[Call, list[Tensor]]:
    parts = [_during(x, call, span) if k in call.timed else x for k, x in enumerate(inputs)]
    return call._replace(steps=len(span)), [*carry, *parts[len(carry) :]]


def _can_restart(fused: Fused) -> bool:
    """Whether a returned carry has the types that the kernel takes."""
    return fused.trace.outputs[: fused.carried] == fused.trace.inputs[: fused.carried]


def forward(fused: Fused, call: Call, inputs: Sequence[Tensor]) -> tuple[list[Tensor], list[Tensor | None]]:
    """The outputs, and what to keep."""
    spans = _spans(fused, call)
    if len(spans) == 1 or not _can_restart(fused):
        outputs, history = fused.forward(call, inputs, keep=True)
        return outputs, [history]
    results = fused.allocate(call, range(fused.carried, len(fused.trace.outputs)))
    carry = inputs[: fused.carried]
    kept: list[Tensor] = []
    for span in spans:
        kept += carry
        rows = [_during(tensor, call, span) for tensor in results]
        carry = fused.forward(*_segment(call, inputs, carry, span), keep=False, results=rows)[0][
            : fused.carried
        ]
    return [*carry, *results], [None, *kept]


def backward(
    fused: Fused,
    call: Call,
    inputs: Sequence[Tensor],
    kept: Sequence[Tensor],
    wanted: Numbers,
    cotangents: dict[int, Tensor],
) -> list[Tensor]:
    """The gradients of the `wanted` inputs."""
    if kept[0] is not None:
        return fused.backward(call, inputs, kept[0], wanted, cotangents)
    count, inert = fused.carried, fused.inert(wanted)
    links = {k for k in range(count) if k not in inert}
    needed = tuple(sorted(links.union(wanted)))
    totals = {k: torch.zeros_like(inputs[k]) for k in wanted if k >= count}
    later = {k: cotangent for k, cotangent in cotangents.items() if k < count}
    for number, span in reversed(list(enumerate(_spans(fused, call)))):
        part, tensors = _segment(call, inputs, kept[1 + number * count :][:count], span)
        history = fused.forward(part, tensors, keep=True)[1]
        given = later | {k: _during(x, call, span) for k, x in cotangents.items() if k >= count}
        found = dict(zip(needed, fused.backward(part, tensors, history, needed, given), strict=True))
        later = {k: found[k] for k in sorted(links)}
        for k, total in totals.items():
            (_during(total, call, span) if k in call.timed else total).add_(found[k])
    return [totals[k] if k in totals else found[k] for k in wanted]
