import numpy as np
import pytest
import torch

from eqf_torch import EqF
from eqf_torch.recordings import simulate_bearings
from eqf_torch.systems import Bearing2D, Flat, Linear
from tests.symmetry.examples import close


def test_it_is_the_textbook_ekf():
    run = simulate_bearings(landmarks=1, duration=1.0, bearing_noise=0.003, origin_offset=0.3)[0]
    state, sigma, states, sigmas = run.origin[0].numpy(), 0.5 * np.eye(2), [], []
    for k, output in enumerate(run.outputs[0].numpy()):
        if k:
            state, sigma = state - 0.01 * run.inputs[k - 1].numpy(), sigma + 0.01 * 1e-3 * np.eye(2)
        depth = np.linalg.norm(state)
        h = (np.eye(2) - np.outer(state, state) / depth**2) / depth
        gain = sigma @ h.T @ np.linalg.inv(h @ sigma @ h.T + 0.01 * np.eye(2))
        state, sigma = state + gain @ (output - state / depth), sigma - gain @ h @ sigma
        states.append(state), sigmas.append(sigma)

    ekf = EqF(Flat(Bearing2D()), 1e-3, None, 0.5, output_covariance=0.01, interpolation="hold").double()
    with torch.no_grad():
        found = ekf(run.times, run.inputs, run.outputs[0], run.origin[0])
    close(found.state, np.array(states))
    close(found.covariance, np.array(sigmas))


def test_matrices_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match=r"shapes \(2, 2\), \(1, 2\), \(1, 2\)"):
        Linear(np.eye(2), [[0, 1]], [[1, 0]])
