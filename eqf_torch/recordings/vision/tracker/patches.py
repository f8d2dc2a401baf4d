"""Aligning a feature with the patch in which it was first seen, so that its errors do not add up over frames.

The warp is affine, since a patch grows and shears as the camera moves, and the brightness has a gain and an offset.
It is solved by inverse compositional steps (Baker and Matthews, 2004).
"""

import cv2
import numpy as np
from numpy import ndarray

RADIUS = 7  # px
_SIDE = 2 * RADIUS + 1
_STEPS = 6
_STIFFNESS = 0.02  # holds those changes of shape that a patch cannot show, as a corner cannot its scale


def _grid(radius: int) -> ndarray:
    v, u = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
    return np.array([u, v, np.ones_like(u)], np.float32)


_GRID, _BORDERED = _grid(RADIUS), _grid(RADIUS + 1)
_WEIGHTS = np.exp(-(_GRID[:2] ** 2).sum(0) / (4 * (0.7 * RADIUS) ** 2))
_WEIGHTS /= np.linalg.norm(_WEIGHTS)


def unwarped(points: ndarray) -> ndarray:
    """``(n, 2, 3)`` warps that only shift a patch to each point."""
    return np.concatenate([np.broadcast_to(np.eye(2), (len(points), 2, 2)), points[..., None]], 2)


def templates(image: ndarray, points: ndarray) -> ndarray:
    """For each point ``(7, pixels)``: its patch, and the matrix that takes a residual to a step of the warp."""
    wide = _sampled(image, unwarped(points), _BORDERED).reshape(-1, _SIDE + 2, _SIDE + 2)
    inner = (
        wide[:, 1:-1, 1:-1],
        wide[:, 1:-1, 2:] - wide[:, 1:-1, :-2],
        wide[:, 2:, 1:-1] - wide[:, :-2, 1:-1],
    )
    values, *slopes = (x.reshape(-1, _SIDE**2) for x in inner)
    patch, contrast = _normalised(values)
    jacobian = (
        np.stack([slope * axis for slope in slopes for axis in _GRID], 1) * _WEIGHTS / (2 * contrast[:, None])
    )
    for nuisance in (np.broadcast_to(_WEIGHTS, patch.shape), patch):
        jacobian -= (jacobian @ nuisance[..., None]) * nuisance[:, None]
    hessian = (jacobian @ jacobian.transpose(0, 2, 1)).astype(np.float64)
    damping = (hessian[:, 2, 2] + hessian[:, 5, 5])[:, None, None] * _STIFFNESS * RADIUS**2
    hessian += damping * np.diag([1.0, 1, 0, 1, 1, 0]) + 1e-9 * np.eye(6)
    return np.concatenate([patch[:, None], np.linalg.solve(hessian, jacobian)], 1, dtype=np.float32)


def aligned(image: ndarray, patches: ndarray, warps: ndarray) -> tuple[ndarray, ndarray]:
    """The warps that fit best near those given, and each patch's correlation with the image there."""
    for _ in range(_STEPS):
        residual = _normalised(_sampled(image, warps, _GRID))[0] - patches[:, 0]
        step = np.tile(np.eye(3), (len(warps), 1, 1))
        step[:, :2] += (
            (patches[:, 1:] @ residual[..., None]).reshape(-1, 2, 3).clip([-0.2, -0.2, -1], [0.2, 0.2, 1])
        )
        warps = warps @ np.linalg.inv(step)
    return warps, (_normalised(_sampled(image, warps, _GRID))[0] * patches[:, 0]).sum(1)


def _sampled(image: ndarray, warps: ndarray, grid: ndarray) -> ndarray:
    if not len(warps):
        return np.empty((0, grid.shape[1]), np.float32)
    u, v = np.ascontiguousarray((warps @ grid).transpose(1, 0, 2), np.float32)
    return cv2.remap(image, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _normalised(values: ndarray) -> tuple[ndarray, ndarray]:
    """Weighted, without their mean, and of length one; and the length that they had."""
    values = (values - (values @ _WEIGHTS**2)[:, None]) * _WEIGHTS
    length = np.linalg.norm(values, axis=1, keepdims=True) + 1e-6
    return values / length, length
