"""Filters that several tests share, since each takes seconds to compile, and the errors of their estimates."""

from dataclasses import replace
from functools import cache

import torch

from eqf_torch.models import GaussMarkov, SensorModel, compose
from eqf_torch.models.body import ROTATIONS

KEEP = ("state", "covariance", "weight", "sensor_nis", "sensor_log_likelihood")


class Depth(SensorModel):
    reads = ("depth (m)",)
    noise = 0.05
    blocks = {"offset": GaussMarkov(sd=0.3, time=600.0)}

    def measure(self, state):
        return state.offset - state.position[2:]


def shared(parts):
    """From a function that gives the arguments of `compose`."""

    @cache
    def build():
        eqf = compose(*parts()).requires_grad_(False)
        eqf.backend = "fused"
        return eqf

    return build


def filtered(eqf, run, **options):
    return eqf(run.times, run.inputs, run.outputs, keep=KEEP, **options)


def errors(system, estimate, truth):
    """Of the turn, the velocity and the position, and their standard deviations."""
    found, true = system.pose(estimate.state), system.pose(truth)
    turn = ROTATIONS.log(ROTATIONS.compose(true.rotation, ROTATIONS.inverse(found.rotation)))
    error = torch.cat(
        [turn, true.velocity - found.velocity, system.world.offset(true.place, found.place)], -1
    )
    return error, system.pose_covariance(estimate.state, estimate.covariance).diagonal(
        dim1=-2, dim2=-1
    ).sqrt()


def changed(system, run, name, change, start=0.0, end=torch.inf):
    """The run with a function applied to one sensor's readings between two times."""
    outputs, rows = run.outputs.clone(), (run.times >= start) & (run.times < end)
    columns = system.by_sensor(outputs)[name]
    columns[rows] = change(columns[rows])
    return replace(run, outputs=outputs)
