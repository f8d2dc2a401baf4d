"""The frozen object for live loops."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
import torch

from eqf_torch import (
    Continuous,
    DivergenceError,
    EqF,
    FirstMeasurement,
    Frontend,
    Live,
    NotFusable,
    Sampled,
    Sensor,
    SignalNoise,
    load,
)
from eqf_torch.systems import Bearing2D
from tests.filter.models.small import Drifter
from tests.filter.models.test_signals import Forced, forced_scene
from tests.filter.scenes import close, fresh, noisy_scene, randn
from tests.filter.test_every_system import scene as shipped_scene


def one_sequence():
    scene = {name: values[0] for name, values in noisy_scene().items()}
    scene["times"][6:] += 0.37
    scene["outputs"][3] = torch.nan
    return scene


def follow(live, scene, rows=slice(None), form=lambda values: values.numpy()):
    columns = [scene[name][rows] for name in ("times", "inputs", "outputs")]
    extras = {name: scene[name][rows] for name in ("context", "accuracy") if name in scene}
    states = [
        live.step(*map(form, sample), **{name: form(values[k]) for name, values in extras.items()})
        for k, sample in enumerate(zip(*columns, strict=True))
    ]
    return torch.from_numpy(np.stack(states))


@pytest.mark.parametrize("form", [torch.Tensor.numpy, torch.Tensor.tolist, torch.Tensor.clone])
def test_it_equals_forward_with_gaps_and_missing_outputs(form):
    layer, scene = fresh(), one_sequence()
    live, expected = Live(layer, scene["origin"]), layer(**scene)
    close(follow(live, scene, form=form), expected.state)
    close(torch.from_numpy(live.covariance), expected.covariance[-1])
    close(live.estimate.nis, expected.nis[-1])


def test_a_preset_with_a_frontend_and_nanoseconds():
    layer, (scene, _) = load("attitude").double(), shipped_scene("attitude", 30)
    scene["times"] = (scene["times"] * 1e9).long() + 1_700_000_000 * 10**9
    close(follow(Live(layer), scene), layer(**scene).state)


def test_time_context_accuracy_and_a_noise_network():
    scene = forced_scene()[0] | {"accuracy": 0.2 + randn(6, 1).abs()}
    scene["outputs"] += randn(6, 1, seed=3)
    layer = EqF(Forced(), 0.1, noise=SignalNoise(width=2)).double()
    torch.nn.init.ones_(layer.noise.head.weight)
    close(follow(Live(layer, accuracy=True), scene), layer(**scene).state)


def test_it_is_frozen_and_hands_over_its_belief():
    layer, scene = fresh(), one_sequence()
    live, expected = Live(layer, scene["origin"]), layer(**scene).state
    layer.state_gain.change.data += 3
    close(follow(live, scene, slice(5)), expected[:5])
    layer.state_gain.change.data -= 3
    close(follow(Live(layer, belief=live.estimate.belief), scene, slice(5, None)), expected[5:])


@pytest.mark.parametrize(
    "later, input, output, error, message",
    [
        (-0.01, [0, 0], None, ValueError, "in order"),
        (np.nan, [0, 0], None, ValueError, "finite times"),
        (1e9, [0, 0], None, ValueError, "in seconds"),
        (0.01, [0, np.nan], None, ValueError, "input is"),
        (0.5, None, None, ValueError, "input is"),
        (0.01, [0], None, ValueError, r"input has shape \(1,\)"),
        (0.5, [0, 0], [np.inf, 0], ValueError, "output is"),
        (0.01, [1e300, 0], None, DivergenceError, "left as it was"),
    ],
)
def test_a_refused_sample_changes_nothing(later, input, output, error, message):
    layer, scene = fresh(), one_sequence()
    live = Live(layer, scene["origin"])
    before = follow(live, scene, slice(4))[-1]
    with pytest.raises(error, match=message):
        live.step(scene["times"][3].item() + later, input, output)
    close(live.estimate.state, before, 0)
    close(follow(live, scene, slice(4, None)), layer(**scene).state[4:])


def test_it_refuses_an_accuracy_where_forward_does():
    """One NaN makes its whole sensor missing, and then its accuracy does not count."""
    live = Live(EqF(Drifter(Sensor("a", 2)), 0.1, output_covariance=0.1).double(), accuracy=True)
    assert live.step(0.0, [0.0], [1.0, np.nan], accuracy=[-1.0, 1.0]) == 0
    with pytest.raises(ValueError, match=r"accuracy is \[-1.0, 1.0\]"):
        live.step(0.1, [0.0], [1.0, 1.0], accuracy=[-1.0, 1.0])


def test_what_cannot_run_live_says_so():
    with pytest.raises(NotFusable, match="Sampled"):
        Live(EqF(Bearing2D(), 0.1, 0.1, integrator=Continuous()))
    with pytest.raises(ValueError, match="one sequence"):
        Live(fresh(), torch.ones(3, 2))
    live = Live(EqF(Drifter(), 0.1, 0.1))
    with pytest.raises(TypeError, match="float64"):
        live.step(np.float32(1.7e9), [0.0])
    live.step(1.0, [0.0], [0.0])
    with pytest.warns(RuntimeWarning, match="is dropped"):
        live.step(1.0, [0.0], [1.0])


# Late readings. The tests of the export use the same scenes.


class Cart(Drifter):
    """Not linear, so that the order of the readings matters. It reads the time and a context."""

    def __init__(self):
        sensors = Sensor("fix", 2), Sensor("fix.sum", 1), Sensor("range", 1)
        super().__init__(*sensors, dim=2, context_dim=1)

    def dynamics(self, state, input, time):
        return input + 0.3 * (state.flip(0) + time).sin()

    def output(self, state, context):
        return torch.cat([state, state.sum()[None], (state - context).square().sum()[None].add(1).sqrt()])

    def can_start(self, sample):
        return sample.measured[:1]

    def first_guess(self, sample, scale):
        return sample.output[:2]


class Smoothing(Frontend):
    """Lags the input, and biases it by the innovations so far."""

    def initial_memory(self):
        return torch.zeros(4)

    def forward(self, memory, sample, state):
        lagged = memory[:2] + (sample.input - memory[:2]) * (1 - (-20 * sample.interval).exp())
        return torch.cat([lagged, memory[2:]]), sample._replace(input=lagged + memory[2:])

    def after_correction(self, memory, innovation, variance, weight):
        return torch.cat([memory[:2], memory[2:] + 0.05 * innovation[:2]])


class Holding(Frontend):
    """Takes rows with no input, as the frontend of a composed filter does, and lets the held input fade."""

    _supervises = True

    def initial_memory(self):
        return torch.zeros(2)

    def forward(self, memory, sample, state):
        held = torch.where(sample.input.isnan(), 0.9 * memory, sample.input)
        return held, sample._replace(input=held)


CARTS = {
    "linear": {"output_covariance": 0.01},
    "hold": {"output_covariance": 0.01, "interpolation": "hold", "origin": FirstMeasurement(), "gate": 5.0},
    "frontend": {"output_covariance": 0.01, "interpolation": "backward", "frontend": Smoothing()},
    "holding": {"output_covariance": 0.01, "interpolation": "backward", "frontend": Holding()},
}
MS = 1_000_000


@cache
def cart(kind):
    return EqF(Cart(), 0.05, integrator=Sampled("midpoint"), **CARTS[kind]).double().requires_grad_(False)


class Event(NamedTuple):
    """A sample, or a reading if it has no input. The time is in nanoseconds."""

    time: int
    input: np.ndarray | None
    output: np.ndarray
    context: np.ndarray | None
    accuracy: np.ndarray


def traffic(seed, samples=90):
    """Samples at about 25 Hz with two long gaps, and readings that arrive up to 1 s after their stamps.

    Some have the stamp of a sample or of another reading, with the same sensor or another, and one is earlier than
    every sample.
    """
    draw = np.random.default_rng(seed)
    steps = draw.integers(30, 50, samples)
    steps[[20, 55]] = 370, 640
    times = (200 + steps.cumsum()) * MS

    def reading(columns):
        output, accuracy = np.full((2, 4), np.nan)
        output[columns] = np.array([0.5, 0.5, 1, 1.4])[columns] + 0.1 * draw.normal(size=4)[columns]
        accuracy[columns] = draw.choice([0.2, np.nan])
        return output, accuracy

    arrivals = []
    for time in times.tolist():
        output, accuracy = reading([[], [], [2], [3], [0]][draw.integers(5)] if time > times[9] else [])
        arrivals.append((time, Event(time, draw.normal(size=2), output, draw.normal(size=1), accuracy)))
    stamps = [times[0] - 70 * MS, *draw.integers(times[0], times[-1], 14), *draw.choice(times, 14), times[-1]]
    for stamp in [*stamps, *draw.choice(stamps[1:], 10)]:
        output, accuracy = reading([[0, 1], [0, 1, 2], [3]][draw.integers(3)])
        context = draw.normal(size=1) if draw.random() < 0.3 else None
        arrival = draw.choice(times[(times >= stamp) & (times <= stamp + 1000 * MS)])
        arrivals.append((arrival + draw.random(), Event(int(stamp), None, output, context, accuracy)))
    return [event for _, event in sorted(arrivals, key=lambda arrival: arrival[0])]


def on_time(layer, events):
    """`forward` over the samples and the readings in time order, as the manual lays them out."""
    samples = [event for event in events if event.input is not None]
    times, inputs = np.array([x.time for x in samples]), np.stack([x.input for x in samples])

    def sensors(event):
        return np.isfinite([event.output[:2].sum(), *event.output[2:]])[[0, 0, 1, 2]]

    def input_at(time):
        if layer._model().holds_inputs:
            return np.full(2, np.nan)
        if layer.interpolation == "linear":
            return np.array([np.interp(time, times, column) for column in inputs.T])
        earlier = max((times <= time).sum() - 1, 0)
        return inputs[earlier if layer.interpolation == "hold" else (times < time).sum()]

    rows = list(samples)
    for late in (event for event in events if event.input is None):
        same = [k for k, row in enumerate(rows) if row.time == late.time]
        own, given = sensors(late), late.context is not None
        free = [k for k in same if not (sensors(rows[k]) & (own | given)).any()]
        if free:
            row = rows[free[0]]
            output, accuracy = (np.where(own, late[k], row[k]) for k in (2, 4))
            rows[free[0]] = Event(
                row.time, row.input, output, late.context if given else row.context, accuracy
            )
        else:
            place = sum(row.time <= late.time for row in rows)
            context = late.context if given else rows[same[-1] if same else place].context
            rows.insert(place, late._replace(input=input_at(late.time), context=context))
    stamps, *signals, context, accuracy = (torch.from_numpy(np.stack(x)) for x in zip(*rows, strict=True))
    return layer(stamps, *signals, context=context, accuracy=accuracy)


def feed(live, event, clock=lambda time: time * 1e-9):
    time, input, *rest = event
    return live.insert(clock(time), *rest) if input is None else live.step(clock(time), input, *rest)


def late_live(kind="linear", events=(), **options):
    live = Live(cart(kind), **{"accuracy": True, "max_age": 1.0} | options)
    for event in events:
        feed(live, event)
    return live


def assert_on_time(live, layer, events):
    expected = on_time(layer, events)
    for name in ("state", "covariance", "nis", "started"):
        close(getattr(live.estimate, name), getattr(expected, name)[-1], 1e-11)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(CARTS)))
def test_after_each_late_reading_it_has_the_estimate_of_forward(kind, seed):
    live, events = late_live(kind), traffic(seed)
    clock = int if seed else lambda time: time * 1e-9
    for k, event in enumerate(events):
        state = feed(live, event, clock)
        if event.input is None:
            assert_on_time(live, cart(kind), events[: k + 1])
            close(live.estimate.state, state, 0)


def test_late_fixes_follow_the_truth_where_taking_them_on_arrival_lags():
    layer = EqF(Drifter(), 0.01, output_covariance=1e-4).double()
    stamped, naive = Live(layer, max_age=1.0), Live(layer)
    for k in range(1, 501):
        stamp = 1.7e9 + k / 100 - 1
        for live in (stamped, naive):
            live.step(
                1.7e9 + k / 100, [2.0], [5 + 2 * (k / 100 - 1)] if live is naive and not k % 20 else None
            )
        if k > 100 and not k % 20:
            stamped.insert(stamp, [5 + 2 * (k / 100 - 1)])
    close(stamped.estimate.state, [15.0], 1e-6)
    close(naive.estimate.state, [13.0], 1e-6)


def test_a_stamp_that_is_off_by_rounding_joins_its_row():
    """With a density, a row of its own would carry no weight."""
    layer, times = EqF(Drifter(), 0.1, 0.1).double(), [0.0, 0.1, 0.2, 0.1 + 0.2, 0.4]
    outputs = torch.tensor([[np.nan], [np.nan], [np.nan], [1.0], [2.0]]).double()
    live = Live(layer, max_age=0.1)
    for time in times:
        live.step(time, [1.0])
    live.insert(0.3, [1.0])
    state = live.insert(np.nextafter(0.4, 1), [2.0])
    close(layer(torch.tensor(times, dtype=torch.float64), torch.ones(5, 1), outputs).state[-1], state, 1e-13)
    with pytest.warns(RuntimeWarning, match="is dropped") as caught:
        live.insert(0.3, [3.0])
        live.insert(0.35, [3.0])
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(("kind", "max_age"), [("linear", 0.0), ("frontend", 1.0), ("holding", 1.0)])
def test_a_stamp_after_the_latest_sample_is_a_step_with_the_input_held(kind, max_age):
    samples = [event for event in traffic(0) if event.input is not None][:12]
    live, last = late_live(kind, samples, max_age=max_age), samples[-1]
    reading = last._replace(time=last.time + 250 * MS, input=None, output=np.ones(4))
    feed(live, reading)
    held = np.full(2, np.nan) if kind == "holding" else last.input
    assert_on_time(live, cart(kind), [*samples, reading._replace(input=held)])


def test_a_filter_that_holds_its_input_takes_none():
    first, second = [event for event in traffic(0) if event.input is not None][:2]
    live = late_live("holding", [first], max_age=0.0)
    live.step(second.time * 1e-9, None, second.output, second.context)
    assert_on_time(live, cart("holding"), [first, second._replace(input=np.full(2, np.nan))])
    with pytest.raises(ValueError, match="or None if this row has no sample"):
        live.step(9.0, [1.0, np.nan], None, [0.0])


REFUSED = [
    (1.001, {}, "1.001 s old, which is over max_age=1.0"),
    (np.nan, {}, "finite stamp"),
    (0.3, {"output": [1.0]}, r"output has shape \(1,\)"),
    (0.3, {"output": {"range": np.inf}}, "output is"),
    (0.3, {"output": {"gnss": [1.0]}}, "names 'gnss', but the sensors are fix, fix.sum, range"),
    (0.3, {"output": {"fix": [1.0]}}, "length 2 or 3"),
    (0.3, {"accuracy": {"range": -1.0}}, "accuracy is"),
    (0.3, {"context": [np.nan]}, "context is"),
    *((age, {"output": {"fix": [1e200, 1e200]}}, "would diverge") for age in (0.3, 0.9)),
]


def test_a_refused_reading_changes_nothing():
    events = traffic(1)
    live = late_live("frontend", events[:70])
    latest, before = max(event.time for event in events[:70]) * 1e-9, live.estimate
    for age, changes, message in REFUSED:
        with pytest.raises(ValueError, match=message):
            live.insert(latest - age, **{"output": {"range": 1.0}} | changes)
        close(live.estimate.state, before.state, 0)
    for event in events[70:]:
        feed(live, event)
    assert_on_time(live, cart("frontend"), events)


def test_it_goes_back_no_further_than_its_history():
    events = traffic(2)
    samples = [event for event in events if event.input is not None]
    latest, reading = samples[49].time * 1e-9, ({"range": 1.0}, [0.0])
    with pytest.raises(ValueError, match=r"over max_age=0\.0"):
        late_live("linear", samples[:50], max_age=0.0).insert(latest - 0.01, *reading)
    with pytest.raises(ValueError, match="older than the history holds"):
        late_live("linear", samples[:50], max_rows=2).insert(latest - 0.99, *reading)
    with pytest.raises(ValueError, match="no input to hold"):
        late_live().insert(0.0, *reading)
    with pytest.raises(ValueError, match="max_age is -1"):
        late_live(max_age=-1)

    live = late_live("linear", samples[50:53], belief=late_live("linear", samples[:50]).estimate.belief)
    with pytest.raises(ValueError, match="older than the history holds"):
        live.insert(latest, *reading)
    late = samples[49]._replace(time=samples[49].time + 9 * MS, input=None, output=np.ones(4))
    feed(live, late)
    assert_on_time(live, cart("linear"), [*samples[:53], late])


@pytest.mark.parametrize(("interval", "most"), [(0.0, 200 + 32), (0.01, 2 * 100 + 32)])
def test_the_history_is_bounded_even_if_the_clock_stands_still(interval, most):
    live = Live(EqF(Drifter(), 0.1, output_covariance=0.1).double(), max_age=1.0, max_rows=200)
    for k in range(1000):
        live.step(k * interval, [1.0], [0.0])
        live.insert(k * interval, [0.0])
        assert len(live._history.entries) <= most


def test_a_mapping_names_the_sensors():
    named, plain = late_live(max_age=0.0), late_live(max_age=0.0)
    nan = np.nan
    for k, (mapping, row) in enumerate(
        [
            ({"fix": [1.0, 2.0, 3.0]}, [1, 2, 3, nan]),
            ({"range": 4.0, "fix": torch.tensor([1.0, 2.0])}, [1, 2, nan, 4]),
            ({"fix.sum": np.array([3.0]), "range": None}, [nan, nan, 3, nan]),
            ({}, [nan] * 4),
        ]
    ):
        states = (live.step(k / 10, [0, 0], x, [0], x) for live, x in ((named, mapping), (plain, row)))
        assert np.array_equal(*states)
