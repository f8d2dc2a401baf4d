"""One model that the tests of the fit share, since its gradient takes long to compile."""

from dataclasses import replace
from functools import cache

from eqf_torch.fitting.fitter import Fitter
from eqf_torch.models import Imu, Pose, compose
from eqf_torch.recordings import simulate_model

TRUE = {"delay": 0.08, "lever_arm": [0.2, -0.1, 0.3], "mounting": [0.05, -0.1, 0.15]}
TRUE |= {"position_noise": 0.02, "orientation_noise": 0.004}


@cache
def fitter():
    return Fitter(compose(Imu(), {"slam": Pose()}))


def flight(seed=0, duration=80.0, **settings):
    system = compose(Imu(gyro_growth=1e-3, acc_growth=1e-3), {"slam": Pose(**TRUE | settings)}).system
    return replace(
        simulate_model(system, platform="walk", duration=duration, rate=25.0, seed=seed), truth=None
    )


@cache
def fitted():
    return fitter()([flight()])
