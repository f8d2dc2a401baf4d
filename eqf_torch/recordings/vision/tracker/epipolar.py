"""Rejecting features that do not move as a rigid scene does."""

import cv2
import numpy as np
from numpy import ndarray

_TOLERANCE = 0.7  # px
_FEWEST = 15
_MAJORITY = 0.7


def rigid(before: ndarray, after: ndarray) -> ndarray:
    """Which pairs of rays fit one motion of the camera. Each ray is as long as the pixels in a radian there.

    Where the motion is not determined, all are kept.
    """
    everything, scale = np.ones(len(before), bool), np.linalg.norm(after, axis=1)
    first, second = before / np.linalg.norm(before, axis=1, keepdims=True), after / scale[:, None]
    ahead = (first[:, 2] > 0.3) & (second[:, 2] > 0.3)  # a fisheye sees beyond any image plane
    if ahead.sum() < _FEWEST:
        return everything
    # At a standstill and in a pure rotation there are no epipolar lines to test against.
    left, _, right = np.linalg.svd(second.T @ first)
    if np.quantile(np.linalg.norm(first @ (left @ right).T - second, axis=1) * scale, 0.9) < _TOLERANCE:
        return everything
    one, other = (x[ahead, :2] / x[ahead, 2:] for x in (first, second))
    threshold = _TOLERANCE / float(np.median(scale))
    essential, _ = cv2.findEssentialMat(one, other, np.eye(3), cv2.USAC_ACCURATE, 0.999, threshold)
    if essential is None:
        return everything
    normals = first @ essential[:3].T, second @ essential[:3]
    slope = np.sqrt(sum(np.square(x).sum(1) for x in normals))
    fits = abs((second * normals[0]).sum(1)) * scale <= _TOLERANCE * slope  # Sampson's distance
    return fits if fits.mean() >= _MAJORITY else everything
