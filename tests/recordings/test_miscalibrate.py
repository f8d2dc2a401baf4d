import random

import pytest
import torch

from eqf_torch.recordings import miscalibrate, simulate_bearings

RUN = simulate_bearings(duration=0.1, motion="random", turn_rate=0.5)[0]


def test_each_input_gets_one_factor_with_its_own_spread():
    draw = random.Random(0)
    ratios = torch.stack([miscalibrate(RUN, draw, [0, 0.05, 0.3]).inputs / RUN.inputs for _ in range(2000)])
    torch.testing.assert_close(ratios, ratios[:, :1].expand_as(ratios))
    assert ratios[:, 0].log().std(0).tolist() == pytest.approx([0, 0.05, 0.3], rel=0.05)


@pytest.mark.parametrize("spread", [[0.1], [0.1, 0.1, -0.1]])
def test_a_wrong_spread_is_named(spread):
    with pytest.raises(ValueError, match="give 3 numbers"):
        miscalibrate(RUN, random.Random(0), spread)
