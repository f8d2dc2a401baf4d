"""The paper's filter to the letter: the coupled group and Riccati ODEs, solved over each interval."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor
from torchdiffeq import odeint, odeint_adjoint

from ..scan import held_tensors
from ..symmetry import Frame
from ..symmetry.algebra import eye, jacobian, solve_positive
from .covariance import pack, transform, unpack
from .estimate import DivergenceError
from .integrators import Continuous
from .mapping import Map, Tensors
from .motion import Motion, rates
from .sensors import per_output
from .step import Step

if TYPE_CHECKING:
    from .layer import EqF

_MAX_SOLVER_STEPS = 100_000


def _group(prefix: str, tensors: Tensors) -> dict[str, Tensor]:
    return {name.removeprefix(prefix): value for name, value in tensors.items() if name.startswith(prefix)}


def _prefixed(prefix: str, tensors: Tensors) -> dict[str, Tensor]:
    return {prefix + name: value for name, value in tensors.items()}


class ContinuousLoop:
    """The time loop, called as `scan.Loop` is.

    An adaptive solver has to see the whole batch, so the step is cut into stages around it. Each interval is
    solved twice: without the outputs, which gives a true prediction to score them against, and with them.
    """

    def __init__(self, layer: EqF, keep: frozenset[str]) -> None:
        self.layer, self.step = layer, Step(layer, keep)
        stages = self._open, self._rate, self._weigh, self._close
        self.open, self.rate, self.weigh, self.close = (Map(stage, layer, layer.backend) for stage in stages)

    def __call__(
        self, carry: Tensors, constants: Tensors, rows: Tensors, batch: tuple[int, ...]
    ) -> tuple[Tensors, Tensors]:
        axis = len(batch)
        columns = {name: values.unbind(axis) for name, values in rows.items()}
        results = []
        for index in range(max(map(len, columns.values()))):
            row = {name: column[min(index, len(column) - 1)] for name, column in columns.items()}
            known = _prefixed("carry.", carry) | _prefixed("constants.", constants) | _prefixed("row.", row)
            opened = self.open(batch, **known)
            start, motion = _group("start.", opened), _group("motion.", opened)
            try:
                known |= _prefixed("predicted.", self._solve(batch, start, motion))
                solved = self._solve(batch, start, motion | dict(self.weigh(batch, **known)))
            except AssertionError as error:  # how torchdiffeq reports a step size that underflows
                raise DivergenceError(
                    f"the solver failed between samples {index - 1} and {index}: {error}"
                ) from None
            closed = self.close(batch, **known, **_prefixed("solved.", solved))
            carry = _group("carry.", closed)
            results.append(_group("result.", closed))
        return carry, {name: torch.stack([result[name] for result in results], axis) for name in results[0]}

    # The stages, each for one sequence.

    def _parts(self, known: Tensors) -> tuple[Tensors, Any, Tensors]:
        carry, row = _group("carry.", known), _group("row.", known)
        return carry, self.step.open(carry, _group("constants.", known), row), row

    def _open(self, known: Tensors) -> Tensors:
        carry, opening, _ = self._parts(known)
        fields = opening.motion._asdict()
        fields |= fields.pop("frame")._asdict()
        motion = {name: value for name, value in fields.items() if value is not None}
        start = {"observer": opening.carry["observer"], "covariance": carry["covariance"]}
        return _prefixed("motion.", motion) | _prefixed("start.", start)

    def _corrected(self, known: Tensors) -> tuple[Tensors, Any, Tensors, Any]:
        carry, opening, row = self._parts(known)
        predicted = known["predicted.observer"], unpack(known["predicted.covariance"])
        return carry, opening, row, self.step.correct(opening, row, *predicted)

    def _weigh(self, known: Tensors) -> Tensors:
        """The outputs over the interval, and their information Q⁻¹ Δt. One with no predecessor is held."""
        carry, opening, row, correction = self._corrected(known)
        sample, sensors = opening.sample, self.layer.system.signature.sensors
        weight = per_output(correction.statistics["weight"], sensors).to(correction.noise.dtype)
        used = (weight > 0) & (row["interval"] > 0)
        root = torch.where(used, torch.where(used, weight, 1).sqrt(), 0)
        information = solve_positive(correction.noise, eye(len(root), root)) * torch.outer(root, root)
        first = torch.where(per_output(carry["measured"], sensors), carry["output"], sample.output)
        return {
            "information": information,
            "first_output": first,
            "last_output": sample.output,
            "first_context": torch.where(row["interval"] > 0, carry["context"], sample.context),
            "last_context": sample.context,
        }

    def _rate(self, known: Tensors) -> Tensors:
        """The right-hand sides of the paper's observer and Riccati equations, times the interval."""
        system, group = self.layer.system, self.layer.system.group
        frame = Frame(*(known[name] for name in Frame._fields))
        motion = Motion(frame, *(known.get(name) for name in Motion._fields[1:]))  # type: ignore[arg-type]
        observer, covariance, fraction = known["observer"], unpack(known["covariance"]), known["fraction"]
        lift, matrix, noise = rates(system, motion, fraction, observer, eye(system.dim, covariance))
        growth = matrix @ covariance + covariance @ matrix.mT + noise
        innovation = torch.zeros_like(lift)
        if "information" in known:
            output, context = (
                known[f"first_{name}"].lerp(known[f"last_{name}"], fraction.to(observer.dtype))
                for name in ("output", "context")
            )
            predicted = system.output(system.act(observer, frame.origin), context)
            cross = (
                covariance @ self.step.output_matrix(frame, observer, output, predicted, context).to(noise).mT
            )
            shift = cross @ known["information"] @ (output - predicted).to(noise)
            innovation = frame.to_algebra @ shift.to(observer.dtype)
            growth = growth - transform(cross, known["information"])

        def moved(time: Tensor) -> Tensor:
            return group.compose(
                group.compose(group.exp(time * innovation), observer), group.exp(time * lift)
            )

        return {"observer": jacobian(moved, observer.new_zeros(1))[:, 0], "covariance": pack(growth)}

    def _close(self, known: Tensors) -> Tensors:
        carry, opening, row, correction = self._corrected(known)
        sample = opening.sample
        # A sample with no interval behind it, or that starts the filter, has no flow to act through.
        flowed = row["interval"] > 0
        if opening.starting is not None:
            flowed = flowed & ~opening.starting.any()
        observer = torch.where(flowed, known["solved.observer"], correction.observer)
        covariance = torch.where(flowed, unpack(known["solved.covariance"]), correction.covariance)
        usable = sample.measured & ((correction.statistics["weight"] > 0) | (row["interval"] == 0))
        opening.carry.update(output=sample.output, measured=usable, context=sample.context)
        carry, results = self.step.close(
            carry, opening, row, observer, covariance, correction.statistics, torch.zeros_like(flowed)
        )
        return _prefixed("carry.", carry) | _prefixed("result.", results)

    # The solver, for the whole batch.

    def _solve(self, batch: tuple[int, ...], start: Tensors, signals: Tensors) -> Tensors:
        integrator = self.layer.integrator
        assert isinstance(integrator, Continuous)
        deviations = unpack(start["covariance"].detach()).diagonal(dim1=-2, dim2=-1).sqrt()
        scale = pack(deviations[..., None] * deviations[..., None, :])
        fields = {"observer": start["observer"], "covariance": start["covariance"] / scale}
        if integrator.adjoint:
            # As constant states the signals get their gradient once. As `adjoint_params`, any that derives
            # from a parameter would be counted twice.
            fields |= {name: value for name, value in signals.items() if value.requires_grad}
        flat, split = _flatten(fields, batch)

        def rate(fraction: Tensor, flat: Tensor) -> Tensor:
            now = {**signals, **split(flat)}
            now["covariance"] = now["covariance"] * scale
            change = self.rate(batch, fraction=fraction.reshape([1] * len(batch)), **now)
            moving = torch.cat([change["observer"].to(flat.dtype), change["covariance"] / scale], -1)
            return torch.nn.functional.pad(moving, (0, flat.shape[-1] - moving.shape[-1]))

        options: dict[str, Any] = {}
        if integrator.fixed_step:
            options["step_size"] = 1 / max(
                1, math.ceil(float(signals["interval"].detach().max()) / integrator.max_step)
            )
        elif integrator.method != "scipy_solver":
            # The default RMS norm would let idle sequences dilute the error of a busy one.
            options = {"norm": lambda error: error.abs().max(), "max_num_steps": _MAX_SOLVER_STEPS}
            options["step_t"] = flat.new_tensor([0.0, 1.0])  # land on the sample, not beyond it
        settings = {"method": integrator.method, "rtol": integrator.rtol, "atol": integrator.atol}
        settings["options"] = options | integrator.options
        span = flat.new_tensor([0.0, 1.0])
        if integrator.adjoint:
            held = [tensor for tensor in held_tensors(self.layer.system) if tensor.requires_grad]
            end = split(odeint_adjoint(rate, flat, span, adjoint_params=held, **settings)[-1])
        elif integrator.method == "scipy_solver" and flat.requires_grad:
            raise ValueError(
                "method='scipy_solver' cannot backpropagate; use adjoint=True or torch.no_grad()"
            )
        else:
            end = split(odeint(rate, flat, span, **settings)[-1])
        return {"observer": end["observer"], "covariance": end["covariance"] * scale}


def _flatten(fields: Tensors, batch: tuple[int, ...]) -> tuple[Tensor, Callable[[Tensor], dict[str, Tensor]]]:
    """One float64 vector for each sequence, which torchdiffeq takes faster than a tuple, and its inverse."""
    sizes = [value.shape[len(batch) :].numel() for value in fields.values()]
    vectors = [
        value.reshape(*batch, size).double() for value, size in zip(fields.values(), sizes, strict=True)
    ]

    def split(flat: Tensor) -> dict[str, Tensor]:
        parts = zip(fields.items(), flat.split(sizes, -1), strict=True)
        return {name: part.reshape(value.shape).to(value.dtype) for (name, value), part in parts}

    return torch.cat(vectors, -1), split
