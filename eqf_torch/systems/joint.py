"""Several copies of a system as one, so that the filter keeps the correlations between them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor
from torch.func import vmap

from ..groups import Power
from ..symmetry import Chart, Frame, Frontend, Sample, System
from ..symmetry.algebra import block_diagonal, diagonal_blocks
from ..symmetry.moment import starts_afresh


class _JointChart(Chart):
    """The part's chart for each copy."""

    def point(self, system: System, origin: Tensor, coordinates: Tensor) -> Tensor:
        part = _part(system)
        return vmap(partial(part.chart.point, part))(origin, coordinates.reshape(system.parts, -1))

    def coordinates(self, system: System, origin: Tensor, state: Tensor) -> Tensor:
        part = _part(system)
        return vmap(partial(part.chart.coordinates, part))(origin, state).reshape(-1)

    def frame(self, system: System, origin: Tensor) -> Frame:
        part = _part(system)
        frames = vmap(partial(part.chart.frame, part))(origin)
        return Frame(origin, block_diagonal(frames.to_chart), block_diagonal(frames.to_algebra))


def _part(system: System) -> System:
    assert isinstance(system, Joint)
    return system.part


def _each_or_none(method: Callable[[Tensor], Tensor | None], copies: Tensor) -> Tensor | None:
    def each(copy: Tensor) -> Tensor:
        vector = method(copy)
        return copy.new_zeros(0) if vector is None else vector

    vectors = vmap(each)(copies)
    return torch.flatten(vectors) if vectors.numel() else None


class Joint(System):
    """`copies` of a system, driven by one input, with a dense Σ.

    The state is `(copies, *part's shape)`, and the outputs are those of the copies one after another. Noise
    on the shared input correlates the copies, so seeing one corrects the others. A gain may be given for the
    whole, or at the size of one copy to be shared by all.
    """

    def __init__(self, part: System, copies: int) -> None:
        if copies < 1:
            raise ValueError(f"copies is {copies}; it must be at least 1")
        if part.parts != 1:
            raise ValueError("part is itself a joint system; give Joint the total number of copies")
        sensors = part.signature.sensors
        if any(sensor.corrects is not None for sensor in sensors):
            raise ValueError("part has a sensor with corrects=, which a joint system does not support")
        if starts_afresh(part):
            raise ValueError("part has a fresh_start, which a joint system does not support")
        super().__init__(
            Power(part.group, copies),
            origin=part.origin.expand(copies, *part.origin.shape),
            input_dim=part.signature.input_dim,
            sensors=[replace(s, name=f"{s.name} {copy}") for copy in range(copies) for s in sensors],
            context_dim=part.signature.context_dim,
            chart=_JointChart(),
        )
        self.part, self._discrete = part, part._discrete
        self._take_names(part)
        self.copies = self.parts = copies
        self._dim = copies * part.dim

    def _split(self, values: Tensor) -> Tensor:
        return values.reshape(self.copies, -1)

    def _frames(self, frame: Frame) -> Frame:
        blocks = (diagonal_blocks(matrix, self.copies) for matrix in (frame.to_chart, frame.to_algebra))
        return Frame(frame.origin, *blocks)

    def _samples(self, sample: Sample) -> Sample:
        shared = Sample(*(values.expand(self.copies, *values.shape) for values in sample))
        return shared._replace(output=self._split(sample.output), measured=self._split(sample.measured))

    def act(self, element: Tensor, state: Tensor) -> Tensor:
        return vmap(self.part.act)(self._split(element), state)

    def act_on_output(self, element: Tensor, output: Tensor) -> Tensor:
        return vmap(self.part.act_on_output)(self._split(element), self._split(output)).reshape(-1)

    def dynamics(self, state: Tensor, input: Tensor) -> Tensor:
        return vmap(self.part.dynamics, (0, None))(state, input)

    def transition(self, state: Tensor, input: Tensor) -> Tensor:
        return vmap(self.part.transition, (0, None))(state, input)  # type: ignore[arg-type]

    def _settle_sensors(self) -> None:
        super()._settle_sensors()
        self.part._settle_sensors()

    def output(self, state: Tensor, context: Tensor) -> Tensor:
        return vmap(self.part.output, (0, None))(state, context).reshape(-1)

    def lift(self, state: Tensor, input: Tensor) -> Tensor:
        return vmap(self.part.lift, (0, None))(state, input).reshape(-1)

    def state_matrix(self, frame: Frame, observer: Tensor, input: Tensor) -> Tensor:
        each = vmap(self.part.state_matrix, (0, 0, None))
        return block_diagonal(each(self._frames(frame), self._split(observer), input))

    def input_matrix(self, frame: Frame, observer: Tensor, input: Tensor) -> Tensor:
        each = vmap(self.part.input_matrix, (0, 0, None))
        return each(self._frames(frame), self._split(observer), input).flatten(0, 1)

    def output_matrix(self, frame: Frame, observer: Tensor, context: Tensor) -> Tensor:
        each = vmap(self.part.output_matrix, (0, 0, None))
        return block_diagonal(each(self._frames(frame), self._split(observer), context))

    def equivariant_output_matrix(
        self, frame: Frame, observer: Tensor, output: Tensor, predicted: Tensor
    ) -> Tensor:
        each = vmap(self.part.equivariant_output_matrix)
        return block_diagonal(each(self._frames(frame), *map(self._split, (observer, output, predicted))))

    def reset_matrix(self, frame: Frame, shift: Tensor) -> Tensor:
        return block_diagonal(vmap(self.part.reset_matrix)(self._frames(frame), self._split(shift)))

    def first_guess(self, sample: Sample, scale: Tensor) -> Tensor:
        return vmap(self.part.first_guess, (0, None))(self._samples(sample), scale)

    def can_start(self, sample: Sample) -> Tensor:
        return vmap(self.part.can_start)(self._samples(sample)).reshape(-1)

    def anchor(self, guess: Tensor) -> tuple[Tensor, Tensor]:
        origin, observer = vmap(self.part.anchor)(guess)
        return origin, observer.reshape(-1)

    def reach(self, origin: Tensor, state: Tensor) -> Tensor:
        return vmap(self.part.reach)(origin, state).reshape(-1)

    def guard(self, state: Tensor) -> Tensor | None:
        return _each_or_none(self.part.guard, state)

    def restrain(self, correction: Tensor) -> Tensor | None:
        return _each_or_none(self.part.restrain, self._split(correction))

    def has_run_off(self, observer: Tensor) -> Tensor:
        return vmap(self.part.has_run_off)(self._split(observer)).any()

    def default_frontend(self) -> Frontend | None:
        if self.part.default_frontend() is not None:
            raise ValueError(
                f"{type(self.part).__name__} needs a frontend; give EqF one for the joint system"
            )
        return None

    def nearest_form(self, truth: Tensor, state: Tensor) -> Tensor:
        return self.part.nearest_form(truth, state)

    def strays(self, state: Tensor) -> Tensor | None:
        each = self.part.strays(state)
        return None if each is None else each.any(-1)

    def error(self, state: Tensor, truth: Tensor) -> Tensor:
        """The part's error for each copy, `(..., copies, k)`."""
        return self.part.error(state, truth)

    def extra_repr(self) -> str:
        return f"copies={self.copies}"
