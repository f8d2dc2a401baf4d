import pytest
import torch

from eqf_torch import Sensor, check_system, load, systems
from eqf_torch.groups import SE2, SO2
from eqf_torch.models import Camera
from eqf_torch.models.composed import with_sensors
from eqf_torch.storage import PRESETS
from eqf_torch.symmetry import EuclideanChart, Signature, left_action
from eqf_torch.systems import Attitude, Bearing2D, Bearing3D, Direction, Flat, Joint, Linear
from tests.symmetry.examples import Line, Robot, Sphere, double


def variant(system, **methods):
    system.__class__ = type("Variant", (type(system),), methods)
    return system


def having(system, **attributes):
    vars(system).update(attributes)
    return system


SOUND = {
    "paper": Bearing2D(),
    "turning": Bearing2D(turning=True, coordinates="polar"),
    "direction": Direction(),
    "polar": Bearing3D(),
    "euclidean": Bearing3D("euclidean"),
    "joint": Joint(Bearing3D(), 2),
    "attitude": Attitude(),
    "linear": Linear([[0, 1], [-2, 0]], [[0], [1]], [[1, 0]]),
    "flat": Flat(Joint(Bearing2D(), 2)),
    "robot": Robot(),
    "sphere": Sphere(),
    "no input": Line(lambda x, v: -x.sin(), 0),
}


@pytest.mark.parametrize("system", SOUND.values(), ids=SOUND)
def test_sound_systems_pass_and_are_left_as_they_were(system):
    report = check_system(system)
    assert report, report
    assert system.origin.dtype == torch.float32


@pytest.mark.parametrize("name", sorted(path.stem for path in PRESETS.iterdir() if path.is_file()))
def test_every_preset_passes(name):
    eqf = load(name)
    if name == "vio":  # the laws are the same for each slot
        eqf = with_sensors(eqf, {"camera": Camera(**eqf.system.sensors["camera"].settings, slots=4)})
    report = check_system(eqf.system)
    assert report, report


@pytest.mark.parametrize("name", ["Navigation", "Car"])
def test_the_legacy_systems_fail_only_by_the_terms_that_their_jacobians_leave_out(name):
    assert check_system(getattr(systems, name)()).failed == ["jacobians"]


def sensing(**options):
    return having(Line(lambda x, v: v), signature=Signature(1, (Sensor("a", 1, **options),)))


def printed_lift(self, x, v):
    s = x.new_tensor([[0, -1], [1, 0]])
    return torch.stack([x @ s @ v, -x @ v]) / (x @ x)


def turn(self, element, state):
    return self.group.rotate(element, state)


class WrongAdjoint(SE2):
    def adjoint(self, element):
        return super().adjoint(self.inverse(element))


class WrongChart(EuclideanChart):
    def coordinates(self, system, origin, state):
        return origin - state


def small_group():
    system = variant(Bearing2D(), act=Bearing2D.act_on_output)
    return having(system, group=SO2())


@pytest.mark.parametrize(
    ("system", "name", "message"),
    [
        (variant(Bearing2D(), lift=printed_lift), "lift", "projects to -f"),
        (variant(Direction(), lift=lambda s, x, v: 1.001 * v), "lift", "relative error 0.001"),
        (variant(Direction(), lift=lambda s, x, v: v[:2]), "lift", r"must be (3,)"),
        (
            variant(Sphere(), act=turn),
            "action",
            "left action; decorate it with eqf_torch.symmetry.left_action",
        ),
        (variant(Line(lambda x, v: v), act=lambda s, g, x: x + g**3 + g), "action", "is not φ(XY, ξ)"),
        (small_group(), "transitivity", "the group is too small"),
        (having(Robot(), group=WrongAdjoint()), "group", "adjoint"),
        (having(Bearing2D(), chart=WrongChart()), "chart", "does not invert"),
        (variant(Direction(), act_on_input=turn), "equivariance", "correct act_on_input"),
        (variant(Direction(), act_on_output=turn), "output action", "is not h(φ(X, ξ))"),
        (variant(Sphere(), output=lambda s, x, c: 2 * x), "model", "'direction' is unit"),
        (
            variant(Sphere(), output=lambda s, x, c: x[:2]),
            "model",
            "output returns shape (2,); it must be (3,)",
        ),
        (Line(lambda x, v: v if x > 0 else -v), "model", "use torch.where"),
        (sensing(residual=lambda y, x: (y - x).repeat(2)), "model", "sensor 'a' gave shape (2,)"),
        (sensing(residual=lambda y, x: y / x), "model", "sensor 'a' is not zero"),
        (sensing(corrects=(1,)), "model", "may correct only [0]"),
        (Line(lambda x, v: v.float()), "model", "returns torch.float32"),
        (Line(lambda x, v: x.log()), "model", "not finite"),
        (Line(lambda x, v: v * x.detach()), "jacobians", "state_matrix"),
        (variant(Direction(), output_matrix=lambda s, *a: torch.zeros(3, 2)), "jacobians", "output_matrix"),
    ],
)
def test_a_fault_is_the_first_failure_and_is_named(system, name, message):
    report = check_system(system)
    assert not report and report.failed[0] == name, report
    assert message in report[name].message and message in str(report)


def test_the_adapter_turns_a_left_action_into_a_right_one():
    report = check_system(variant(Sphere(), act=left_action(turn), act_on_output=left_action(turn)))
    assert report and report["output action"].status == "ok", report


def test_a_system_that_is_not_equivariant_gets_a_note_and_passes():
    report = check_system(Joint(Bearing2D(), 3))
    assert report and report["equivariance"].status == "note" and "2 inputs to 6" in str(report)


def test_given_states_must_be_on_the_orbit():
    assert check_system(Sphere(), states=double([[0.6, 0.8, 0], [0, 0.6, -0.8]]))
    assert check_system(Sphere(), states=double([[0, 2, 0]])).failed == ["transitivity"]
    with pytest.raises(ValueError, match=r"must be \(n, 3\)"):
        check_system(Sphere(), states=torch.ones(3))


def test_it_works_in_inference_mode_and_draws_no_global_random_numbers():
    before = torch.get_rng_state()
    with torch.inference_mode():
        assert check_system(Bearing3D())
    assert torch.equal(before, torch.get_rng_state())
