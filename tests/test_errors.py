"""Errors and warnings hold their arguments as data."""

import pickle
import warnings

import pytest

from eqf_torch.errors import Argument, Message


def keys(argument):
    return f"<{argument.of}.{argument.name}>"


@pytest.mark.parametrize(
    ("argument", "text"),
    [
        (Argument("time_unit"), "--time-unit"),
        (Argument("acc_unit", "g"), "--acc-unit g"),
        (Argument("acc_unit", "-g"), "--acc-unit=-g"),
        (Argument("columns", "NAME", key="time"), "--columns time=NAME"),
        (Argument("columns", key="mag"), "--columns mag="),
        (Argument("system", "...", of="load"), "load(..., system=...)"),
        (Argument("first_guess", of="System"), "first_guess"),
    ],
)
def test_an_argument_in_plain_text(argument, text):
    assert str(ValueError(Message("see ", argument))) == f"see {text}"


def test_arguments_survive_wrapping_and_pickling_and_text_is_left_alone():
    inner = ValueError(Message(Argument("rate"), " is 0; try ", Argument("time_unit", "s")))
    outer = pickle.loads(pickle.dumps(NotImplementedError(Message("a --rate {}.csv: ", inner))))
    assert Message(outer).spelled(keys) == "a --rate {}.csv: <reader.rate> is 0; try <reader.time_unit>"
    assert Message(outer).fault == Argument("rate")
    assert Message(OSError("plain")).spelled(keys) == "plain"
    assert Message("see ", Argument("rate")).fault is None


def test_a_warning_holds_them_too():
    with pytest.warns(UserWarning, match="see --rate") as caught:
        warnings.warn(Message("see ", Argument("rate")), stacklevel=1)
    assert Message(caught[0].message).spelled(keys) == "see <reader.rate>"
