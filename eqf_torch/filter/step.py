"""The filter's mathematics for one sample of one sequence. The time loops, eager and fused, derive from it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from ..hints import usually
from ..symmetry import Frame, Sample
from .correction import along_arcs, condition, only, past_quarter_turn, residuals, score, temper
from .covariance import as_matrix, cushion, pack, restrict, symmetric, transform, unpack
from .motion import Motion, per_part, propagate
from .noise import rescale
from .origin import FirstMeasurement
from .restart import count_refusals, forget
from .sensors import measured_sensors, output_bases, per_dof, per_output, reach

if TYPE_CHECKING:
    from .layer import EqF

Tensors = Mapping[str, Tensor]


class Opening(NamedTuple):
    """What is known before the prediction."""

    carry: dict[str, Tensor]
    sample: Sample
    motion: Motion
    starting: Tensor | None
    """For each sensor, whether this sample was used to make the first guess."""
    lost: Tensor | None = None
    """For each part, whether it starts afresh at this sample."""


class Correction(NamedTuple):
    observer: Tensor
    covariance: Tensor
    shift: Tensor
    """The correction in the chart."""
    noise: Tensor
    """R for this sample."""
    statistics: dict[str, Tensor]


class Step:
    """`(carry, constants, row) -> (carry, results)`, with the results named in `keep`."""

    def __init__(self, layer: EqF, keep: frozenset[str]) -> None:
        self.layer, self.keep = layer, keep

    def __call__(self, carry: Tensors, constants: Tensors, row: Tensors) -> tuple[Tensors, Tensors]:
        layer, system = self.layer, self.layer.system
        opening = self.open(carry, constants, row)
        frame = opening.motion.frame
        observer, transition, noise, coarse = propagate(
            system, opening.motion, opening.carry["observer"], layer.integrator.method
        )
        covariance = unpack(carry["covariance"])
        if opening.lost is not None:
            covariance, noise = forget(opening.lost, covariance, noise, layer.initial_covariance.precise())
        covariance = transform(transition, covariance + noise)
        observer, covariance, shift, _, results = self.correct(opening, row, observer, covariance)
        if layer.reset:
            reset = system.reset_matrix(frame, shift.to(observer.dtype)).to(shift.dtype)
            covariance, transition, shift = transform(reset, covariance), reset @ transition, reset @ shift
        if "transition" in self.keep:
            results |= {"transition": transition, "shift": shift, "posterior": pack(covariance)}
            results["process_noise"] = pack(transform(transition, noise))
            if opening.lost is not None:
                results["transition"] = per_part(~opening.lost, transition.mT).mT
        if opening.lost is not None:
            opening.carry["refusals"] = count_refusals(
                carry["refusals"], opening.sample.measured, results["weight"]
            )
        return self.close(carry, opening, row, observer, covariance, results, coarse)

    def gain(self, name: str, row: Tensors) -> Tensor | None:
        """A scalar, diagonal or matrix: the call's override if there is one, and otherwise the layer's."""
        if name in row:
            return row[name].to(row["interval"].dtype)
        gain = getattr(self.layer, name)
        return None if gain is None else gain.precise().to(row["interval"].dtype)

    def open(self, carry: Tensors, constants: Tensors, row: Tensors) -> Opening:
        """Prepare the sample, start what can be started, and describe the interval that ends here."""
        layer, system, new = self.layer, self.layer.system, dict(carry)
        origin = carry["origin"] if "origin" in carry else constants["origin"]
        state = system.act(carry["observer"], origin)
        measured = measured_sensors(row["output"], layer.signature.sensors)
        output = torch.where(per_output(measured, layer.signature.sensors), row["output"], 0)
        context = row.get("context", output.new_zeros(0))
        sample = Sample(row["interval"].to(state.dtype), row["input"], output, measured, context)
        usually(row["interval"] > 0, True)
        if layer.frontend is not None:
            new["memory"], sample = layer.frontend(carry["memory"], sample, state)
            new["raw_input"] = row["input"]
            if "valid" in row:  # a frontend may measure where the outputs are missing, but not in the padding
                sample = sample._replace(measured=sample.measured & row["valid"])
        new["input"] = sample.input

        starting = lost = None
        if "started" in carry:
            assert isinstance(layer.origin, FirstMeasurement)
            fresh = system.can_start(sample) & ~carry["started"]
            # Where nothing was measured the guess is discarded, but it must not put NaN into the gradient.
            guess = layer.origin(system, self._completed(sample, system.output(state, sample.context)))
            first_origin, first_observer = system.anchor(guess)
            usually(carry["started"], True)
            usually(origin, first_origin)  # a constant, if the system keeps one origin
            origin = new["origin"] = per_part(fresh, first_origin, origin)
            new["observer"] = per_part(fresh, first_observer, carry["observer"])
            new["started"] = carry["started"] | fresh
            if "refusals" in carry and layer.origin.patience:
                # The origin stays, since the earlier samples' observers are relative to it.
                lost = system.can_start(sample) & (carry["refusals"] >= layer.origin.patience)
                lost = lost & row["valid"] if "valid" in row else lost
                new["observer"] = per_part(lost, system.reach(origin, guess), new["observer"])
                carry, fresh = {**carry, "started": carry["started"] & ~lost}, fresh | lost
            starting = per_part(fresh, sample.measured, False)
            sample = sample._replace(measured=per_part(new["started"], sample.measured, False))
            state = system.act(new["observer"], origin)
        motion = self._motion(carry, row, sample, system.chart.frame(system, origin), state)
        return Opening(new, sample, motion, starting, lost)

    def _completed(self, sample: Sample, predicted: Tensor) -> Sample:
        seen = per_output(sample.measured, self.layer.system.signature.sensors)
        return sample._replace(output=torch.where(seen, sample.output, predicted))

    def _motion(self, carry: Tensors, row: Tensors, sample: Sample, frame: Frame, state: Tensor) -> Motion:
        layer, system = self.layer, self.layer.system
        first = sample.input
        if layer.interpolation != "backward":
            first = torch.where(row["interval"] > 0, carry["input"], first)
        change = sample.input - first if layer.interpolation == "linear" else None
        factors: tuple[Tensor | None, Tensor | None] = (None, None)
        if layer.noise is not None:
            factors = layer.noise.process(state, sample, row.get("features", state.new_zeros(0)))
        state_gain, input_gain = self.gain("state_gain", row), self.gain("input_gain", row)
        assert state_gain is not None
        state_gain = rescale(as_matrix(state_gain, system.dim), factors[0], "state_gain")
        if input_gain is not None:
            input_gain = rescale(as_matrix(input_gain, len(first)), factors[1], "input_gain")
        return Motion(frame, row["interval"], first, change, state_gain, input_gain, carry.get("started"))

    def _output_noise(
        self, row: Tensors, state: Tensor, sample: Sample, innovation: Tensor
    ) -> tuple[Tensor, bool]:
        """R, and whether it is isotropic for each sensor."""
        layer, sensors = self.layer, self.layer.system.signature.sensors
        name = layer.output_noise_name(row)
        noise = self.gain(name, row)
        assert noise is not None
        isotropic = noise.ndim == 0
        if name == "output_gain":
            exposure = row.get("exposure", row["interval"])
            noise = noise / torch.where(exposure > 0, exposure, 1)
        noise = as_matrix(noise, len(innovation))
        if layer.noise is not None:
            factors = layer.noise.measurement(
                state, sample, innovation, row.get("features", state.new_zeros(0))
            )
            if factors is not None and factors.shape == (len(sensors),):
                factors = per_output(factors, sensors)
            elif factors is not None and factors.ndim:
                isotropic = False
            noise = rescale(noise, factors, name)
        return restrict(noise, per_output(sample.measured, sensors)), isotropic

    def output_matrix(
        self, frame: Frame, observer: Tensor, output: Tensor, predicted: Tensor, context: Tensor
    ) -> Tensor:
        if self.layer.equivariant_output:
            return self.layer.system.equivariant_output_matrix(frame, observer, output, predicted)
        return self.layer.system.output_matrix(frame, observer, context)

    def correct(self, opening: Opening, row: Tensors, observer: Tensor, covariance: Tensor) -> Correction:
        """The Kalman update of the predicted belief, applied as X̂ ← exp(Δ) X̂."""
        layer, system, group = self.layer, self.layer.system, self.layer.system.group
        sample, frame, sensors = opening.sample, opening.motion.frame, system.signature.sensors
        dtype, wide = observer.dtype, covariance.dtype
        if layer.output_noise_name(row) == "output_gain":  # a density carries no information in no time
            sample = sample._replace(measured=sample.measured & (row["interval"] > 0))
        state = system.act(observer, frame.origin)
        predicted = system.output(state, sample.context)
        output = self._completed(sample, predicted).output
        innovation = torch.where(per_output(sample.measured, sensors), sample.output - predicted, 0)
        matrix = self.output_matrix(frame, observer, output, predicted, sample.context).to(wide)
        noise, isotropic = self._output_noise(row, state, sample, innovation)
        bases = output_bases(
            sensors, predicted.to(wide), output.to(wide) if layer.equivariant_output else None
        )
        covariance = cushion(covariance)
        scored, applied = residuals(sensors, innovation.to(wide), matrix, covariance, noise, bases, isotropic)
        if any(sensor.unit for sensor in sensors) and not layer.equivariant_output:
            excess = past_quarter_turn(sensors, scored, output.to(wide), predicted.to(wide))
            scored, applied = scored._replace(excess=excess), applied._replace(excess=excess)

        used, weight = sample.measured, sample.measured.to(wide)
        if layer.gate is not None or layer.robust is not None:
            applied, weight = temper(sensors, applied, layer.gate, layer.robust, dtype)
            used, weight = used & (weight > 0), torch.where(used, weight, 0)
        if any(sensor.geodesic for sensor in sensors) and not layer.equivariant_output:
            applied = along_arcs(sensors, applied, output.to(wide), predicted.to(wide))
        shift, explained = condition(
            only(applied, per_dof(used, sensors)), reach(sensors, system.dim, used.device)
        )
        vector = frame.to_algebra @ shift.to(dtype)
        if (restrained := system.restrain(vector)) is not None:
            vector, shift = restrained, (frame.to_chart @ restrained).to(wide)
        observer = group.compose(group.exp(vector), observer)

        # A sample that made the first guess was not predicted, so it says nothing about the gains.
        counted = per_dof(
            sample.measured if opening.starting is None else sample.measured & ~opening.starting, sensors
        )
        statistics = {"innovation": innovation, "weight": weight.to(dtype), "dof": counted.to(dtype).sum()}
        if self.keep & {"nis", "log_likelihood"}:
            # With one part all rows count or none, so the fused path can reuse the correction's factorisation.
            scores = score(scored, counted if system.parts > 1 else per_dof(sample.measured, sensors))
            for name, value in zip(("nis", "log_likelihood"), scores, strict=True):
                statistics[name] = torch.where(counted.any(), value, 0).to(dtype)
        return Correction(observer, symmetric(covariance - explained), shift, noise, statistics)

    def close(
        self,
        carry: Tensors,
        opening: Opening,
        row: Tensors,
        observer: Tensor,
        covariance: Tensor,
        results: Tensors,
        coarse: Tensor,
    ) -> tuple[Tensors, Tensors]:
        """Guard and check the new belief, hold the old one over padding, and report."""
        system, group, new = self.layer.system, self.layer.system.group, dict(opening.carry)
        origin = opening.motion.frame.origin
        guard = system.guard(system.act(observer, origin))
        if guard is not None:
            guard = per_part(new["started"], guard) if "started" in new else guard
            if "shift" in results:  # the smoother needs the whole move from the prediction
                moved = opening.motion.frame.to_chart @ group.transport(observer, guard)
                results = {**results, "shift": results["shift"] + moved}
            observer = group.compose(observer, group.exp(guard))
        new["observer"], new["covariance"] = group.project(observer), pack(covariance)
        if "valid" in row:
            new = {name: torch.where(row["valid"], value, carry[name]) for name, value in new.items()}
            covariance = unpack(new["covariance"])
        state = system.act(new["observer"], new.get("origin", origin))

        total = state.sum() + covariance.diagonal().sum() + row["input"].sum() + opening.sample.context.sum()
        sound = total.isfinite() & (covariance.diagonal() > 0).all()
        faults = torch.stack([~sound, coarse, system.has_run_off(new["observer"])])
        new["faults"] = carry["faults"].detach() + (faults | (carry["faults"] > 0))

        results = {**results, "state": state, "observer": new["observer"]}
        results["covariance"] = cushion(covariance, state.dtype)
        if "started" in new:
            results["started"] = new["started"]
        return new, {name: value for name, value in results.items() if name in self.keep}
