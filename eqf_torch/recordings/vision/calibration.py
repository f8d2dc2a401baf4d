"""A pinhole camera with distortion, and its place on the IMU."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

COEFFICIENTS = {"radial-tangential": (4, 5), "equidistant": (4,)}
"""How many each model of distortion takes."""
_NEWTON_STEPS, _CLOSE = 12, 1e-3  # px


@dataclass(frozen=True)
class Calibration:
    """The camera looks along its z axis, with x to the right and y down.

    Args:
        intrinsics: fx, fy, cx and cy, in pixels.
        resolution: the width and the height.
        distortion: k1, k2, p1, p2 and perhaps k3 for "radial-tangential"; k1 to k4 for "equidistant".
        pose: x, y, z, qw, qx, qy, qz of the camera in the IMU's frame; None if it is not known.
        delay: the seconds by which an image is older than its stamp.
    """

    intrinsics: tuple[float, ...]
    resolution: tuple[int, ...]
    model: str = "radial-tangential"
    distortion: tuple[float, ...] = (0.0,) * 4
    pose: tuple[float, ...] | None = None
    delay: float = 0.0

    def __post_init__(self) -> None:
        if self.model not in COEFFICIENTS:
            raise ValueError(f"the distortion model is {self.model!r}; use {' or '.join(COEFFICIENTS)}")
        sizes = {"intrinsics": (4,), "resolution": (2,), "distortion": COEFFICIENTS[self.model], "pose": (7,)}
        for name, counts in sizes.items():
            values = getattr(self, name)
            if values is not None and not (len(values) in counts and all(map(math.isfinite, values))):
                raise ValueError(f"{name} is {list(values)}; give {' or '.join(map(str, counts))} numbers")
        if min(*self.intrinsics[:2], *self.resolution) <= 0:
            raise ValueError("the focal lengths and the resolution must be above zero; is it calibrated?")

    def project(self, points: Tensor) -> Tensor:
        """The pixels of points in the camera's frame, `(..., 2)`."""
        across, ahead = points[..., :2], points[..., 2:]
        if self.model == "equidistant":
            radius = _length(across)
            return self._pixels(across / radius * torch.atan2(radius, ahead))
        return self._pixels(across / ahead)

    def rays(self, pixels: Tensor) -> Tensor:
        """The direction of each pixel, `(..., 3)`, with the pixels in a radian there as its length.

        It is NaN where the distortion has no inverse. Gradients reach the pixels.
        """
        focal, centre = pixels.new_tensor(self.intrinsics).split(2)
        plane = ((pixels - centre) / focal).detach()
        for step in range(_NEWTON_STEPS + 1):
            slope = self._slope(plane)
            miss = (pixels if step == _NEWTON_STEPS else pixels.detach()) - self._pixels(plane)
            (a, b), (c, d), (u, v) = (x.unbind(-1) for x in (*slope.unbind(-1), miss))
            area = a * d - b * c
            plane = plane + torch.stack([d * u - c * v, a * v - b * u], -1) / area[..., None]
        area = torch.where((miss.norm(dim=-1) < _CLOSE) & (area > 0), area, torch.nan)[..., None]
        if self.model == "equidistant":
            angle = _length(plane)
            shrink = angle.sin() / angle
            return torch.cat([plane * shrink, angle.cos()], -1) * (area / shrink.detach()).sqrt()
        ray = torch.nn.functional.pad(plane, (0, 1), value=1.0)
        length = _length(ray)
        return ray / length * (area * length.detach() ** 3).sqrt()

    def _pixels(self, plane: Tensor) -> Tensor:
        """From the ideal image: that of a pinhole, or that in which the radius is the angle."""
        focal, centre = plane.new_tensor(self.intrinsics).split(2)
        square = plane.square().sum(-1, keepdim=True)
        radial, tangential = self.distortion, tuple[float, ...]((0, 0))
        if self.model != "equidistant":
            radial, tangential = self.distortion[:2] + self.distortion[4:], self.distortion[3:1:-1]
        shear = plane.new_tensor(tangential)
        factor = 1 + sum(k * square ** (n + 1) for n, k in enumerate(radial)) + 2 * (plane @ shear)[..., None]
        return focal * (plane * factor + shear * square) + centre

    def _slope(self, plane: Tensor) -> Tensor:
        steps = 1e-3 * torch.eye(2).to(plane)
        return torch.stack([self._pixels(plane + x) - self._pixels(plane - x) for x in steps], -1) / 2e-3


def _length(vector: Tensor) -> Tensor:
    return (vector.square().sum(-1, keepdim=True) + 1e-18).sqrt()
