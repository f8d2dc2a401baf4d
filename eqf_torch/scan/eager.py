"""The time loop in plain PyTorch, for any device and any order of derivative."""

import contextlib
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from ..substitutes import Substitutes
from .lock import LOCK
from .types import Step, Tensors


def steps_of(sequences: Tensors, batch: tuple[int, ...]) -> int:
    return max((x.shape[len(batch)] for x in sequences.values() if x.ndim > len(batch)), default=1)


def _flatten(tensors: Tensors, batch: tuple[int, ...]) -> dict[str, Tensor]:
    """One leading axis in place of the batch axes."""
    flat = {}
    for name, values in tensors.items():
        shape = values.shape[len(batch) :]
        flat[name] = values.expand((*batch, *shape)).reshape(math.prod(batch), *shape)
    return flat


def _unflatten(tensors: Tensors, batch: tuple[int, ...]) -> dict[str, Tensor]:
    return {name: values.reshape((*batch, *values.shape[1:])) for name, values in tensors.items()}


def vectorised(step: Step) -> Step:
    """The step for a batch on the first axis."""

    def lane(carry: Tensors, constants: Tensors, sample: Tensors) -> tuple[Tensors, Tensors]:
        with Substitutes(next(iter({**carry, **constants, **sample}.values()))):
            carry, results = step(carry, constants, sample)
        return dict(carry), dict(results)

    return torch.func.vmap(lane, randomness="different")


def one_by_one(step: Step) -> Step:
    """The same without `vmap`, for a step that branches on its values."""

    def each(*groups: Tensors) -> tuple[Tensors, Tensors]:
        rows = [{name: values.unbind() for name, values in group.items()} for group in groups]
        size = len(next(values for group in rows for values in group.values()))
        with Substitutes():
            done = [
                step(*({name: values[lane] for name, values in group.items()} for group in rows))
                for lane in range(size)
            ]
        return _stack([carry for carry, _ in done], 0), _stack([results for _, results in done], 0)

    return each


def _stack(rows: list[Tensors], axis: int) -> dict[str, Tensor]:
    return {name: torch.stack([row[name] for row in rows], axis) for name in rows[0]}


def run(
    step: Step,
    carry: Tensors,
    constants: Tensors,
    sequences: Tensors,
    batch: tuple[int, ...],
    batched: Step | None = None,
) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    """The final carry and the stacked results. `batched` is the step for a whole batch, if there is one."""
    steps = steps_of(sequences, batch)
    carry, constants = _flatten(carry, batch), _flatten(constants, batch)
    # Indexing a sequence at each step would make the backward pass quadratic in its length.
    columns = {name: values.unbind(1) for name, values in _flatten(sequences, batch).items()}
    trying = batched is None and math.prod(batch) != 1
    advance, rows = batched or (vectorised if trying else one_by_one)(step), []
    with plain_modes(next((x.device.type for x in (*carry.values(), *sequences.values())), "cpu")):
        for index in range(steps):
            sample = {name: values[index % len(values)] for name, values in columns.items()}
            with LOCK:
                done = None
                if trying and not index:
                    # A fault of the step itself is raised again below, without vmap in its traceback.
                    with contextlib.suppress(RuntimeError, AssertionError):
                        done = advance(carry, constants, sample)
                    advance = advance if done else one_by_one(step)
                carry, results = done or advance(carry, constants, sample)
            rows.append(results)
        return _unflatten(carry, batch), _unflatten(_stack(rows, 1), batch)


@contextlib.contextmanager
def plain_modes(kind: str) -> Iterator[None]:
    """No autocast on this kind of device, and `no_grad` for inference mode, which `jacfwd` does not always survive."""
    with contextlib.ExitStack() as stack:
        if torch.is_inference_mode_enabled():
            stack.enter_context(torch.inference_mode(False))
            stack.enter_context(torch.no_grad())
        if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
            stack.enter_context(torch.autocast(kind, enabled=False))
        yield
