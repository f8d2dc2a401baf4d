"""The direct product against the semi-direct symmetry: ``python -m benchmarks.navigation.symmetry``.

The shipped group holds the biases in a factor of their own. The other is SE(3) ⋉ se(3), the tangent group of
attitude and velocity (Fornasier et al., "Equivariant Symmetries for Inertial Navigation Systems"). Its error
coordinates are the direct product's, with those of the biases carried by Ad_X. Between measurements that is only a
change of coordinates. The two part at a correction, where each keeps Σ as it is in its own coordinates. So the
semi-direct filter is written here in the shipped coordinates, with the reset that this amounts to, and both have
exactly the same noise. That leaves out only a term of second order in the correction of the biases themselves.
"""

import os
from pathlib import Path

import torch
from torch import Tensor

from eqf_torch.groups import SE3
from eqf_torch.groups.tensors import eye
from eqf_torch.legacy.navigation.signals import GYRO_BIAS, GYRO_SCALE
from eqf_torch.recordings import navigation_signals, simulate_journeys
from eqf_torch.symmetry import Frame
from eqf_torch.systems import Navigation

from .filters import untrained
from .logs import logs
from .outages import ours
from .starts import heading_errors

_MOTIONS = SE3()


class SemiDirect(Navigation):
    def output_matrix(self, frame: Frame, observer: Tensor, context: Tensor) -> Tensor:
        self._predicted = observer[:7]  # the reset is not told the observer
        return super().output_matrix(frame, observer, context)

    def reset_matrix(self, frame: Frame, shift: Tensor) -> Tensor:
        """Ad_X⁺⁻¹ Ad_X on the biases, with X⁺ = exp(Δ) X."""
        predicted = self.__dict__.pop("_predicted")
        corrected = _MOTIONS.compose(_MOTIONS.exp(shift[:6]), predicted)
        carried = _MOTIONS.adjoint(_MOTIONS.compose(_MOTIONS.inverse(corrected), predicted))
        return torch.block_diag(eye(GYRO_BIAS, shift), carried, eye(len(shift) - GYRO_SCALE, shift))


def main() -> None:
    filters = {
        "direct product": untrained("navigation"),
        "semi-direct": untrained("navigation", SemiDirect()),
    }
    filters["semi-direct"].reset = True
    print(f"| With untrained gains | {' | '.join(filters)} |\n|---|---|---|")
    for log in logs(Path(os.environ["EQF_DATA"]) if "EQF_DATA" in os.environ else None):
        print(
            f"| Drift in m, {log.name} | {' | '.join(f'{ours(eqf, log)[0]:.1f}' for eqf in filters.values())} |"
        )
    starts = simulate_journeys(96, duration=45.0, rate=20.0, rest=0.0, imu_noise=2.0, fix_sd=0.1, seed=300)
    errors = [heading_errors(eqf, [navigation_signals(one) for one in starts]) for eqf in filters.values()]
    for name, column in {"Heading's error after a start, in degrees": 0, "The same in deviations": 1}.items():
        print(
            f"| {name}, RMS | {' | '.join(f'{each[:, column].square().mean().sqrt():.2f}' for each in errors)} |"
        )


if __name__ == "__main__":
    main()
