"""The covariance of a pose in C, against what `eqf-run` writes its deviations from."""

import numpy as np
import torch

from benchmarks.export.host import STRICT, call
from eqf_torch.export.folder import library
from eqf_torch.models import ConstantVelocity, Pose, compose
from tests.export.scenes import needs_gcc

PROGRAM = """
#include <stdio.h>
#include "mine.h"
int main(void) {
    mine_filter filter;
    double pose[36], velocity[9];
    mine_init(&filter, NULL);
    for (int k = 0; k < 6; ++k) {
        const double reading[] = {0.2 * k, 1, 2, 0.8, 0, 0, 0.6};
        if (mine_step(&filter, k ? 0.1 : 0, NULL, k ? reading : NULL, NULL) != MINE_OK) return 1;
        mine_readout(&filter, pose);
        if (k < 2) printf("%.17g %.17g %.17g %.17g ", pose[0], pose[1], pose[2], pose[3]);
    }
    mine_pose_covariance(&filter, pose);
    mine_velocity_covariance(&filter, velocity);
    for (int i = 0; i < 45; ++i) printf("%.17g ", i < 36 ? pose[i] : velocity[i - 36]);
    return 0;
}
"""


@needs_gcc
@torch.no_grad()
def test_it_is_in_the_order_of_a_ros_odometry_and_no_position_is_given_before_one_is_read(tmp_path):
    layer = compose(
        ConstantVelocity(), {"slam": Pose(position_noise=[0.1, 0.2, 0.3], orientation_noise=0.01)}
    )
    for file, text in zip(
        ("mine.h", "mine.c", "main.c"), (*library(layer, "mine", False), PROGRAM), strict=True
    ):
        (tmp_path / file).write_text(text)
    call("gcc", *STRICT, "-O0", "main.c", "mine.c", "-o", "main", "-lm", cwd=tmp_path)
    unplaced, placed, found = np.split(np.array(call(tmp_path / "main").stdout.split(), float), [4, 8])
    np.testing.assert_array_equal(unplaced, [np.nan, np.nan, np.nan, 1])
    np.testing.assert_allclose(placed, [0.2, 1, 2, 0.8], atol=1e-3)

    times, layer.backend = torch.arange(6).double() / 10, "eager"
    readings = torch.tensor([[0.2 * k, 1, 2, 0.8, 0, 0, 0.6] for k in range(6)], dtype=torch.float64)
    readings[0] = torch.nan
    estimate = layer(times, readings[:, :0], readings)
    whole, order = (
        layer.system.pose_covariance(estimate.state[-1], estimate.covariance[-1]),
        [6, 7, 8, 0, 1, 2],
    )
    np.testing.assert_allclose(found[:36].reshape(6, 6), whole[order][:, order], rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(found[36:].reshape(3, 3), whole[3:6, 3:6], rtol=1e-7, atol=1e-12)
    assert found[0] < found[7] < found[14] and found[35] < found[0] / 4
