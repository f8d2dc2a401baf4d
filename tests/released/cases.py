"""The filters whose files a release stores. Each is built with the interface of the first release that stored it."""

import torch

import eqf_torch as eqf
from eqf_torch import EqF, Gain, systems
from eqf_torch.symmetry import FreshStart


class Rehomed(systems.Linear):
    """A cart whose position is set afresh wherever the input exceeds 1. Its velocity is kept."""

    def __init__(self):
        super().__init__([[0, 1], [0, -0.3]], [[0], [1]], torch.eye(2))

    def fresh_start(self, state, sample):
        kept = torch.arange(2) > 0
        return FreshStart(sample.input[0] > 1, torch.where(kept, state, 0.5), kept, torch.diag(0.25 * ~kept))


BUILDERS = {
    "Bearing2D": lambda: EqF(systems.Bearing2D(), 4e-4, 1e-3, origin=eqf.FirstMeasurement(1.5)),
    "Bearing3D": lambda: EqF(
        systems.Bearing3D(),
        Gain(4e-4, structure="full"),
        1e-3,
        origin=eqf.LearnedOrigin((0.2, 1.3, 0.4)),
        robust=eqf.Huber(2.0),
        reset=True,
    ),
    "Direction": lambda: EqF(
        systems.Direction(), 4e-4, 1e-3, equivariant_output=True, noise=eqf.SignalNoise(width=2)
    ),
    "Linear": lambda: EqF(
        systems.Linear([[0, 1], [-1, 0]], [[0], [1]], torch.eye(2)),
        [0.1, 0.2],
        0.1,
        integrator=eqf.Continuous("euler"),
    ),
    "Joint": lambda: EqF(
        systems.Joint(systems.Bearing2D(coordinates="polar", depth_range=(0.1, 20)), 2),
        1e-3,
        output_covariance=0.01,
        input_gain=[0.1, 0.2],
        origin=eqf.FirstMeasurement(1.5, patience=2),
        integrator=eqf.Sampled("euler", 0.5),
        gate=9.0,
        robust=eqf.Cauchy(3),
        noise=eqf.StepNoise(width=3),
    ),
    "Flat": lambda: EqF(systems.Flat(systems.Bearing2D()), 4e-4, 1e-3, integrator=eqf.Sampled("midpoint")),
    "delay": lambda: EqF(
        systems.Linear([[0, 1], [-4, -0.3]], [[0], [1]], torch.eye(2)),
        [0.1, 0.2],
        output_covariance=0.02,
        integrator=eqf.Sampled("midpoint"),
        delay=eqf.Delay({"output 0": 0.12, "output 1": -0.04}),
        accuracy=eqf.Accuracy(1.5),
    ),
    "fresh_start": lambda: EqF(
        Rehomed(), [0.1, 0.2], output_covariance=0.02, integrator=eqf.Sampled("midpoint")
    ),
    "patience": lambda: EqF(
        systems.Joint(systems.Bearing2D(turning=True, coordinates="polar"), 2),
        1e-4,
        None,
        [1e-3, 0.2],
        output_covariance=1e-4,
        input_gain=1e-3,
        origin=eqf.FirstMeasurement(1.5, patience=3),
        integrator=eqf.Sampled("euler"),
        gate=4.0,
    ),
}
PRESETS = ["attitude", "mrclam", "navigation", "car"]
SMOOTHED = ["delay", "fresh_start", "patience", "car"]
RECORDED = ["attitude", "Bearing2D", "navigation", "car"]
EXPORTED = ["attitude", "Bearing2D", "navigation", "car"]
RESULTS = ["state", "covariance", "sample_log_likelihood", "innovation", "weight", "nis", "dof", "started"]
RUN = [
    "data.recordings.runs=11",
    "data.recordings.duration=1.0",
    "data.batch_size=3",
    "trainer.max_epochs=2",
    "plots=false",
]


def own_parts(name):
    """What `load` must be given, since a file holds no code."""
    return {"system": Rehomed()} if name == "fresh_start" else {}


def results(layer, arguments, names=RESULTS, **options):
    """A large Σ is kept for the last three samples alone, which depend on all the others."""
    estimate = layer(**arguments, **options)
    found = {name: getattr(estimate, name) for name in names}
    if layer.system.dim > 10:
        found["covariance"] = found["covariance"][-3:]
    return estimate, found


def cut(arguments, rows):
    return {key: values if key == "origin" else values[rows].clone() for key, values in arguments.items()}


def gradients(layer, estimate):
    learned = {name: value for name, value in layer.named_parameters() if value.requires_grad}
    loss = estimate.state.sum() + estimate.log_likelihood
    found = torch.autograd.grad(loss, list(learned.values()), allow_unused=True, materialize_grads=True)
    return dict(zip(learned, found, strict=True))
