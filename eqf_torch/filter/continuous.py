"""The paper's filter to the letter: the coupled group and Riccati ODEs, solved over each interval."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from ..scan import Tensors, held_tensors, host
from ..scan.changes.probe import outside_tensors
from ..symmetry import Frame, Sample
from ..symmetry.algebra import eye, jacobian, solve_positive
from .belief import DivergenceError
from .mapping import Map
from .maths.adjoint import solve_with_adjoint
from .maths.covariance import pack, transform, unpack
from .maths.sensors import per_output
from .model import Model
from .parts.integrators import Continuous
from .stages.correct import Correction, Measurement, correct
from .stages.finish import finish
from .stages.guard import guard
from .stages.observe import observe, unwrapped
from .stages.predict import Motion, lifted, linearised
from .stages.prepare import prepare
from .values import Carry, Report, Row, named

_MAX_SOLVER_STEPS = 100_000


def _group(prefix: str, tensors: Tensors) -> dict[str, Tensor]:
    return {name.removeprefix(prefix): value for name, value in tensors.items() if name.startswith(prefix)}


def _prefixed(prefix: str, tensors: Tensors) -> dict[str, Tensor]:
    return {prefix + name: value for name, value in tensors.items()}


def _belief_and_row(known: Tensors) -> tuple[Carry, Row]:
    return Carry.from_loop(_group("carry.", known), _group("constants.", known)), Row(**_group("row.", known))


class ContinuousLoop:
    """The time loop, called as `scan.Loop` is.

    An adaptive solver has to see the whole batch, so the step is cut into stages around it. Each interval is
    solved twice: without the outputs, which gives a true prediction to score them against, and with them.
    """

    def __init__(self, describe: Callable[[], Model], owner: nn.Module, keep: frozenset[str]) -> None:
        self.describe, self.keep = describe, keep
        stages, backend = (self._open, self._rate, self._weigh, self._close), describe().backend
        self.open, self.rate, self.weigh, self.close = (Map(stage, owner, backend) for stage in stages)
        self.eager_rate = Map(self._rate, owner)

    def __call__(
        self, carry: Tensors, constants: Tensors, rows: Tensors, batch: tuple[int, ...]
    ) -> tuple[Tensors, Tensors]:
        axis = len(batch)
        columns = {name: values.unbind(axis) for name, values in rows.items()}
        results = []
        held: dict[bool, list[Tensor]] = {}
        for index in range(max(map(len, columns.values()))):
            row = {name: column[min(index, len(column) - 1)] for name, column in columns.items()}
            known = _prefixed("carry.", carry) | _prefixed("constants.", constants) | _prefixed("row.", row)
            opened = self.open(batch, **known)
            start, motion = _group("start.", opened), _group("motion.", opened)
            try:
                known |= _prefixed("predicted.", self._solve(batch, start, motion, held))
                solved = self._solve(batch, start, motion | dict(self.weigh(batch, **known)), held)
            except AssertionError as error:  # how torchdiffeq reports a step size that underflows
                raise DivergenceError(
                    f"the solver failed between samples {index - 1} and {index}: {error}"
                ) from None
            closed = self.close(batch, **known, **_prefixed("solved.", solved))
            carry = _group("carry.", closed)
            results.append(_group("result.", closed))
        return carry, {name: torch.stack([result[name] for result in results], axis) for name in results[0]}

    # The stages, each for one sequence.

    def _open(self, known: Tensors) -> Tensors:
        belief, motion, _, _ = prepare(self.describe(), *_belief_and_row(known))
        start = {"observer": belief.observer, "covariance": pack(belief.covariance)}
        return _prefixed("motion.", named(motion) | named(motion.frame)) | _prefixed("start.", start)

    def _corrected(self, known: Tensors) -> tuple[Carry, Carry, Measurement, Correction]:
        model = self.describe()
        belief, _, measurement, _ = prepare(model, *_belief_and_row(known))
        predicted = belief._replace(
            observer=known["predicted.observer"], covariance=unpack(known["predicted.covariance"])
        )
        belief, correction = correct(
            model, predicted, measurement, self.keep, measurement.informative.new_ones(())
        )
        return predicted, belief, measurement, correction

    def _weigh(self, known: Tensors) -> Tensors:
        """The outputs over the interval, and their information Q⁻¹ Δt. One with no predecessor is held."""
        (before, row), (_, _, measurement, correction) = _belief_and_row(known), self._corrected(known)
        assert before.output is not None and before.measured is not None and before.context is not None
        sample, sensors = measurement.sample, self.describe().system.signature.sensors
        noise = correction.outcome.noise
        weight = per_output(correction.scores.weight, sensors).to(noise.dtype)
        used = (weight > 0) & (row.interval > 0)
        root = torch.where(used, torch.where(used, weight, 1).sqrt(), 0)
        first = unwrapped(sensors, before.output, sample.output)
        return {
            "information": solve_positive(noise, eye(len(root), root)) * torch.outer(root, root),
            "first_output": torch.where(per_output(before.measured, sensors), first, sample.output),
            "last_output": sample.output,
            "first_context": torch.where(
                (row.interval > 0) & ~before.context.isnan(), before.context, sample.context
            ),
            "last_context": sample.context,
        }

    def _rate(self, known: Tensors) -> Tensors:
        """The right-hand sides of the paper's observer and Riccati equations, times the interval."""
        model = self.describe()
        system, group = model.system, model.system.group
        frame = Frame(*(known[name] for name in Frame._fields))
        motion = Motion(frame, *(known.get(name) for name in Motion._fields[1:]))  # type: ignore[arg-type]
        observer, covariance, fraction = known["observer"], unpack(known["covariance"]), known["fraction"]
        lift = lifted(model, motion, fraction, observer)
        matrix, noise = linearised(model, motion, fraction, observer, eye(system.dim, covariance))
        growth = matrix @ covariance + covariance @ matrix.mT + noise
        innovation = torch.zeros_like(lift)
        if "information" in known:
            output, context = (
                known[f"first_{name}"].lerp(known[f"last_{name}"], fraction.to(observer.dtype))
                for name in ("output", "context")
            )
            measured = output.new_ones(len(system.signature.sensors), dtype=torch.bool)
            sample = Sample(motion.interval, motion.input(fraction), output, measured, context)
            seen = observe(model, frame, observer, sample, motion.time(fraction))
            cross = covariance @ seen.matrix.to(noise).mT
            shift = cross @ known["information"] @ seen.residual.to(noise)
            innovation = frame.to_algebra @ shift.to(observer.dtype)
            growth = growth - transform(cross, known["information"])

        def moved(time: Tensor) -> Tensor:
            return group.compose(
                group.compose(group.exp(time * innovation), observer), group.exp(time * lift)
            )

        return {"observer": jacobian(moved, observer.new_zeros(1))[:, 0], "covariance": pack(growth)}

    def _close(self, known: Tensors) -> Tensors:
        before, row = _belief_and_row(known)
        predicted, belief, measurement, correction = self._corrected(known)
        model, sample, scores = self.describe(), measurement.sample, correction.scores
        # A sample with no interval behind it, or that starts the filter, has no flow to act through.
        flowed = (row.interval > 0) & ~measurement.guessed_from.any()
        belief = belief._replace(
            observer=torch.where(flowed, known["solved.observer"], belief.observer),
            covariance=torch.where(flowed, unpack(known["solved.covariance"]), belief.covariance),
            output=sample.output,
            measured=sample.measured & ((scores.weight > 0) | (row.interval == 0)),
            context=sample.context
            if row.context is None
            else torch.where(row.context.isnan().any(), torch.nan, sample.context),
        )
        belief, _ = guard(model.system, belief)
        belief = finish(
            model, before, belief, row, sample, correction, torch.zeros_like(flowed), torch.ones_like(flowed)
        )
        results = Report.of(model.system, predicted, belief, scores).to_loop(self.keep)
        return _prefixed("carry.", belief.to_loop()[0]) | _prefixed("result.", results)

    # The solver, for the whole batch.

    def _solve(
        self, batch: tuple[int, ...], start: Tensors, signals: Tensors, held: dict[bool, list[Tensor]]
    ) -> Tensors:
        """`held` keeps what the rate takes from the system, without and with the outputs, for the adjoint."""
        from torchdiffeq import odeint  # slow to import

        integrator = self.describe().integrator
        assert isinstance(integrator, Continuous)
        deviations = unpack(start["covariance"].detach()).diagonal(dim1=-2, dim2=-1).sqrt()
        scale = pack(deviations[..., None] * deviations[..., None, :])
        fields = {"observer": start["observer"], "covariance": start["covariance"] / scale}
        if integrator.adjoint:
            # The signals get their gradient as constant states.
            fields |= {name: value for name, value in signals.items() if value.requires_grad}
        flat, split = _flatten(fields, batch)

        def rate(fraction: Tensor, flat: Tensor, each: Map = self.rate) -> Tensor:
            now = {**signals, **split(flat)}
            now["covariance"] = now["covariance"] * scale
            change = each(batch, fraction=fraction.reshape([1] * len(batch)), **now)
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
        if integrator.adjoint and torch.is_grad_enabled():
            if (measuring := "information" in signals) not in held:
                used = outside_tensors(partial(rate, span[0], flat.detach(), self.eager_rate))
                used += host.copies(held_tensors(self.describe().system))  # for branches not taken here
                held[measuring] = list({id(x): x for x in used if x.requires_grad}.values())
            end = split(solve_with_adjoint(rate, flat, span, held[measuring], **settings)[-1])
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
