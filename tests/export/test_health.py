"""The health monitor in C, against Python's."""

import numpy as np
import pytest

from benchmarks.export.host import STRICT, call
from eqf_torch.export.folder import library
from tests.export.scenes import needs_gcc
from tests.filter.test_health import DURING, NOISE, TIMES, drive, health, monitored

PROGRAM = """
#include <stdio.h>
#include "mine.h"
int main(void) {
    mine_filter filter;
    mine_real health[MINE_HEALTH_SIZE];
    double row[3];
    FILE *file = fopen("rows", "rb");
    mine_init(&filter, NULL);
    while (fread(row, sizeof row, 1, file)) {
        const mine_real input[] = {(mine_real)row[0]}, output[] = {(mine_real)row[1], (mine_real)row[2]};
        if (mine_step(&filter, (mine_real)0.1, input, output, NULL) != MINE_OK) return 1;
        mine_health(&filter, health);
        printf("%d %g %g\\n", mine_trusted(&filter), (double)health[MINE_HEALTH_OUTPUT_1_TOO_LARGE],
               (double)health[MINE_HEALTH_OUTPUT_1_NIS]);
    }
    return 0;
}
"""


@needs_gcc
@pytest.mark.parametrize("float32", [False, True])
def test_it_says_what_python_says(tmp_path, float32):
    inputs, outputs, noise = drive()
    outputs[:, 1] += 20 * NOISE * noise * DURING
    np.c_[inputs, outputs].tofile(tmp_path / "rows")
    texts = *library(monitored(), "mine", float32), PROGRAM
    for file, text in zip(("mine.h", "mine.c", "main.c"), texts, strict=True):
        (tmp_path / file).write_text(text)
    call("gcc", *STRICT, "-O1", "main.c", "mine.c", "-o", "main", "-lm", cwd=tmp_path)
    trusted, large, nis = (
        np.array(call(tmp_path / "main", cwd=tmp_path).stdout.split(), float).reshape(len(TIMES), 3).T
    )
    right = health(inputs, outputs)
    assert 0 < trusted.sum() < len(TIMES) and (trusted == right.trusted.numpy()).all()
    assert (large == right.sensors["output 1"].too_large.numpy()).all()
    np.testing.assert_allclose(nis, right.sensors["output 1"].nis, rtol=1e-2 if float32 else 1e-5)
