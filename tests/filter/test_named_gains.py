"""A diagonal gain by the system's names."""

import pytest

from eqf_torch import EqF, Gain, load, save
from tests.filter.scenes import Oscillator, close


class Named(Oscillator):
    chart_names = ("position (m)", "speed (m/s)")
    input_names = ("force (N)",)


def test_entries_go_to_their_coordinates_and_sensors(tmp_path):
    state_gain = Gain({"speed": 2.0, "position": 1.0}, learn=False)
    layer = EqF(Named(), state_gain, {"b": 4.0, "a": 3.0}, input_gain={"force": 5.0}).double()
    save(layer, tmp_path / "filter.pt")
    for each in (layer, load(tmp_path, system=Named())):
        close(each.state_gain(), [1, 2])
        close(each.output_gain(), [3, 4])
        close(each.input_gain(), [5])
        assert not each.state_gain.learn


@pytest.mark.parametrize(
    "entries", [{"position": 1}, {"position": 1, "sped": 1}, {"position": 1, "speed": 1, "x": 1}]
)
def test_a_missing_or_unknown_name_is_refused(entries):
    with pytest.raises(ValueError, match=r"state_gain names .* each of position, speed") as refusal:
        EqF(Named(), entries, 1.0)
    assert refusal.value.args[0].fault.name == "state_gain"


def test_a_system_without_names_says_so():
    with pytest.raises(ValueError, match="Oscillator sets no chart_names"):
        EqF(Oscillator(), {"position": 1, "speed": 1}, 1.0)
