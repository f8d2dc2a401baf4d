"""The vectorised elementary functions against the C library's."""

import itertools

import numpy as np
import pytest
import torch

from eqf_torch.scan import Loop

NAMES = ("sin", "cos", "exp", "expm1", "log", "log1p", "tanh")
SPECIAL = [
    0,
    5e-324,
    1e-310,
    1e-20,
    1,
    np.pi / 2,
    np.pi,
    709.7,
    709.9,
    745,
    746,
    2**30,
    1e22,
    1.7e308,
    np.inf,
    np.nan,
]


def step(carry, constants, sample):
    x = sample["x"]  # three at a time, which a single sequence puts in the lanes of one vector
    return carry, {name: getattr(x, name)() for name in NAMES} | {"arctan2": x.atan2(sample["y"])}


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("batch", [(), (8,)])
def test_within_four_units_in_the_last_place(batch, dtype):
    draw, count = np.random.default_rng(0), 20_000
    spread = draw.choice([-1, 1], count) * 10 ** draw.uniform(-300, 300, count)
    ordinary = draw.normal(size=count) * 10 ** draw.uniform(-3, 3, count)
    x = np.concatenate([spread, ordinary, np.arange(count) ** 2 * np.pi / 2, 1 + ordinary * 1e-4])
    pairs = np.array(
        list(itertools.product([sign * value for value in SPECIAL for sign in (1.0, -1.0)], repeat=2))
    )
    with np.errstate(all="ignore"):
        x, y = (
            np.concatenate([v, p]).astype(dtype)
            for v, p in zip((x, draw.permutation(x)), pairs.T, strict=True)
        )
        sequences = {
            "x": torch.from_numpy(x).reshape(*batch, -1, 3),
            "y": torch.from_numpy(y).reshape(*batch, -1, 3),
        }
        for name, found in Loop(step, backend="fused")({}, {}, sequences, batch)[1].items():
            arguments = (x, y) if name == "arctan2" else (x,)
            expected = getattr(np, name)(*(value.astype(np.longdouble) for value in arguments)).astype(dtype)
            found, finite = found.flatten().numpy(), np.isfinite(expected)
            np.testing.assert_array_equal(found[~finite], expected[~finite], err_msg=name)
            assert (abs(found - expected) / np.spacing(abs(expected)))[finite].max() <= 4, name
