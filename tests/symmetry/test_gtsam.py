"""A system defined through the public interface, against an EqF that others wrote."""

import pytest

pytest.importorskip("gtsam", reason="it compares with GTSAM, which the peers extra installs")

from examples.attitude_bias_calibration import gaps, ours, read_table, theirs


def test_it_follows_gtsam_and_the_gap_is_gtsams_discretisation():
    table = read_table()
    estimate = ours(table)
    coarse, fine = (gaps(estimate, theirs(table, substeps)).amax(0) for substeps in (1, 4))
    assert (coarse < 1e-3).all()
    assert (fine < coarse / 14).all()  # its transition matrix is of second order
