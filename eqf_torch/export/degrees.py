"""Latitudes and longitudes that lose nothing in float.

An angle X in degrees that has a companion X_fine is the sum of the two, and C passes it as an integer of 1e-7°.
"""

from collections.abc import Sequence

from torch import Tensor

from ..symmetry.names import Name

_COARSE = 128
"""The parts of a degree that X is a multiple of. They are exact in a float, and each is 78125 of 1e-7°."""

SETTER = (
    "Fills in an angle and its fine part from an integer of 1e-7 degrees, with no loss.",
    "void mine_set_{word}(mine_real *output, long degrees_e7)",
    """ {{
    output[{coarse}] = (mine_real)(degrees_e7 / 78125) / 128;
    output[{fine}] = (mine_real)(degrees_e7 % 78125) / 10000000;
}}""",
)
GETTER = (
    "An angle and its fine part as an integer of 1e-7 degrees, or MINE_NO_DEGREES.",
    "long mine_get_{word}(const mine_real *readout)",
    """ {{
    const mine_real steps = floor{f}(readout[{coarse}] * 128);
    const mine_real rest = (readout[{coarse}] - steps / 128 + readout[{fine}]) * 10000000;
    if (!(fabs{f}(readout[{coarse}]) + fabs{f}(readout[{fine}]) < 214)) return MINE_NO_DEGREES;
    return (long)steps * 78125 + lrint{f}(rest);
}}""",
)


def split_angles(names: Sequence[Name]) -> list[tuple[int, int]]:
    """The places of each such angle and its companion."""
    places = {name: k for k, (name, unit) in enumerate(names) if unit in ("deg", "°")}
    return [(k, places[f"{name}_fine"]) for name, k in places.items() if f"{name}_fine" in places]


def split(outputs: Tensor, names: Sequence[Name]) -> Tensor:
    """Rows of outputs in float64, with each such angle shared out as the setters do it."""
    outputs = outputs.double().clone()
    for coarse, fine in split_angles(names):
        whole = (outputs[:, coarse] * _COARSE).trunc() / _COARSE
        outputs[:, fine] = outputs[:, coarse] - whole + outputs[:, fine].nan_to_num()
        outputs[:, coarse] = whole
    return outputs
