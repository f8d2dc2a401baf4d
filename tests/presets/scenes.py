"""The navigation presets, each compiled once, and simulated journeys to run them on."""

from dataclasses import replace
from functools import cache

import torch

from benchmarks.health.score import monitored
from eqf_torch.models.body import ROTATIONS
from eqf_torch.recordings import navigation_signals, simulate_journeys
from eqf_torch.reports.composed import ComposedReporter
from eqf_torch.systems.aids import raw_columns

KEEP = (*ComposedReporter.keep, "health")  # as eqf-run asks, so that both use one kernel


@cache
def preset(name):
    return monitored(name)


def journeys(runs=1, **settings):
    return [
        navigation_signals(one)
        for one in simulate_journeys(runs, **{"rate": 20.0, "duration": 120.0} | settings)
    ]


@torch.no_grad()
def run(name, journey, **options):
    return preset(name)(journey.times, journey.inputs, journey.outputs, keep=KEEP, **options)


def edited(journey, begin, end, **changes):
    """With these added to some sensors' readings between two times."""
    outputs = journey.outputs.clone()
    for name, change in changes.items():
        raw_columns(outputs)[name][(journey.times >= begin) & (journey.times < end)] += change
    return replace(journey, outputs=outputs)


def without_gnss(journey, begin, end):
    return edited(journey, begin, end, **dict.fromkeys(("fix", "altitude", "velocity", "climb"), torch.nan))


def errors(estimate, journey):
    """Of the turn, the velocity and the position, `(T, 9)`, and their deviations."""
    state, truth, system = estimate.state, journey.truth, estimate.system
    pose = system.pose(state, journey.inputs)
    turn = ROTATIONS.log(ROTATIONS.compose(pose.rotation, ROTATIONS.inverse(truth[:, 3:7])))
    error = torch.cat([turn, pose.velocity - truth[:, 7:], system.error(state, truth)], 1)
    return error, system.pose_covariance(state, estimate.covariance).diagonal(dim1=1, dim2=2).sqrt()


def last(estimate, block):
    return estimate.system.blocks(estimate.state[-1])[block]


def distances(estimate, journey):
    return estimate.system.error(estimate.state, journey.truth)[:, :2].norm(dim=1)
