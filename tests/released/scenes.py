"""The samples on which a release's results are stored. Only `store.py` runs this: the tests read what it stored."""

import numpy as np
import torch

from eqf_torch.recordings import navigation_signals, simulate_bearings, simulate_journeys
from tests.filter.test_every_system import CASES
from tests.released.cases import cut

# Runs that accelerate early, so that the heading is found within 3 s.
JOURNEYS = {
    "navigation": {"platform": "plane", "seed": 13, "sensors": ("position", "velocity", "barometer")},
    "car": {"seed": 43, "sensors": ("position", "velocity", "speed")},
}
_LOGGED = {
    "lat (deg)": 0,
    "lon (deg)": 1,
    "alt (m)": 2,
    "vel_e (m/s)": 3,
    "vel_n (m/s)": 4,
    "vel_u (m/s)": 5,
}


def scene(name, layer):
    """The arguments of a first call, and of one that goes on from its belief."""
    if name in JOURNEYS:
        run = navigation_signals(journey(name))
        signals, later = {"times": run.times, "inputs": run.inputs, "outputs": run.outputs}, 3
    elif name == "patience":
        signals, later = misread_landmark(), 4
    elif name in ("delay", "fresh_start"):
        signals, later = cart(reports_accuracy=name == "delay"), 4
    else:
        times = torch.arange(16 if name == "attitude" else 4, dtype=torch.float64) / 64
        inputs, outputs, truth = CASES[name][1](times)
        inputs, later = inputs + 0.01 * torch.randn_like(inputs), 1
        signals = {"times": times, "inputs": inputs, "outputs": outputs.flatten(1)}
        signals |= {"origin": truth[0].clone()} if layer.origin is None else {}
    first, rest = cut(signals, slice(-later)), cut(signals, slice(-later, None))
    rest.pop("origin", None)
    return first, rest


def check(name, estimate):
    """That what a scene is for has happened in it."""
    if name in JOURNEYS:
        heading = estimate.system.pose_covariance(estimate.state, estimate.covariance)[:, 2, 2].sqrt()
        assert heading[5] > 1 and heading[-1] < 0.3 and (estimate.dof > 0).sum() >= 3, (heading, estimate.dof)
    elif name == "patience":
        assert estimate.weight[:, 0].tolist() == [1, 0, 0, 0, 1, 1, 1, 0, 0], estimate.weight
    elif name == "fresh_start":
        assert estimate.state[4, 0] == 0.5


def cart(reports_accuracy):
    """With missing readings, a long interval, and an input over 1 once in each call."""
    times = torch.arange(12, dtype=torch.float64) / 16
    times[6:] += 0.2
    inputs = 0.8 * (5 * times[:, None]).sin()
    inputs[[4, 9]] = 1.2
    outputs = torch.stack([times.sin(), times.cos()], 1) + 0.1 * torch.randn(12, 2)
    outputs[4] = outputs[2, 0] = outputs[7, 1] = torch.nan
    accuracy = 0.05 + 0.1 * torch.rand_like(outputs)
    accuracy[::3, 0] = torch.nan
    signals = {"times": times, "inputs": inputs, "outputs": outputs, "origin": outputs[0] + 0.2}
    return signals | ({"accuracy": accuracy} if reports_accuracy else {})


def misread_landmark():
    """The first of two landmarks restarts in the first call, and again in the second, after refusals in both."""
    run = simulate_bearings(landmarks=2, duration=1.2, dt=0.1, turn_rate=0.3, bearing_noise=1e-3)[0]
    outputs, wrong = run.outputs.clone(), [0, *range(7, 13)]
    outputs[0, wrong] = outputs[0, wrong] @ torch.tensor([[0.0, 1], [-1, 0]]).double()
    return {"times": run.times, "inputs": run.inputs, "outputs": outputs.transpose(0, 1).flatten(1)}


def journey(name):
    settings = {"duration": 3.6, "rate": 10.0, "rest": 0.0, "fix_sd": 0.02, "fix_rate": 5.0}
    return simulate_journeys(**settings | JOURNEYS[name])[-1]


def write_journey(name, path):
    """As a logger would, with a name and a unit for each column."""
    run = journey(name)
    imu = [f"{kind}_{axis} ({unit})" for kind, unit in (("gyr", "rad/s"), ("acc", "m/s2")) for axis in "xyz"]
    columns = run.times[:, None], run.inputs, run.outputs[:, list(_LOGGED.values())], run.accuracy[:, [0, 2]]
    header = ",".join(["time (s)", *imu, *_LOGGED, "sd_h (m)", "sd_v (m)"])
    np.savetxt(path, torch.cat(columns, 1).numpy(), "%.12g", ",", header=header, comments="")
