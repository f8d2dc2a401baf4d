"""The filters whose files a release stores. They are built with nothing but the first release's interface."""

import torch

import eqf_torch as eqf
from eqf_torch import EqF, Gain, systems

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
}
PRESETS = ["attitude", "mrclam"]
RESULTS = ["state", "covariance", "sample_log_likelihood"]
RUN = [
    "data.recordings.runs=11",
    "data.recordings.duration=1.0",
    "data.batch_size=3",
    "trainer.max_epochs=2",
    "plots=false",
]


def results(layer, arguments):
    estimate = layer(**arguments)
    return estimate, {name: getattr(estimate, name) for name in RESULTS}


def gradients(layer, estimate):
    learned = {name: value for name, value in layer.named_parameters() if value.requires_grad}
    loss = estimate.state.sum() + estimate.log_likelihood
    found = torch.autograd.grad(loss, list(learned.values()), allow_unused=True, materialize_grads=True)
    return dict(zip(learned, found, strict=True))
