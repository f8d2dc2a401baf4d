"""From an image's file or ROS message to 8 bits of grey."""

import re
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy import ndarray

_CHANNELS = {"mono": 1, "bayer": 1, "rgb": 3, "bgr": 3, "rgba": 4, "bgra": 4}
# Where the brightness is: the bytes of each pixel, and which of them. The planar forms have it all first.
_LUMA = {"yuv422": (2, 1), "uyvy": (2, 1), "yuv422_yuy2": (2, 0), "yuyv": (2, 0)}
_LUMA |= dict.fromkeys(("nv12", "nv21", "nv24"), (1, 0))


class DamagedImageError(ValueError):
    """One image cannot be read. The message follows its name."""


def grey(stored: Any) -> ndarray:
    """``stored`` is a path, an array, or a ``sensor_msgs`` ``Image`` or ``CompressedImage``."""
    if isinstance(stored, Path):
        try:
            image = _decoded(stored.read_bytes())
        except OSError as error:
            missing = isinstance(error, FileNotFoundError)
            raise DamagedImageError(
                "is missing" if missing else f"cannot be read ({error.strerror})"
            ) from None
    elif isinstance(stored, ndarray):
        image = stored
    else:
        image = _unpacked(stored) if hasattr(stored, "encoding") else _decoded(bytes(stored.data))
    if image.dtype == np.uint8:
        return np.ascontiguousarray(image)
    # Cameras put 10 to 16 bits anywhere in 16, and a thermal one uses a narrow band of them.
    low, high = np.quantile(image[::4, ::4], [0.001, 0.999])
    return ((image - low) * (255 / max(high - low, 255))).clip(0, 255).round().astype(np.uint8)


def _decoded(data: bytes) -> ndarray:
    # A decoder fills in the rest of a JPEG that is cut short, and prints about a PNG.
    cut = data.startswith(b"\xff\xd8") and data.rfind(b"\xff\xd9") < data.rfind(b"\xff\xda")
    if not data or cut or (data.startswith(b"\x89PNG") and b"IEND" not in data):
        raise DamagedImageError("is damaged: it is cut short")
    flags = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        image = None
    if image is None:
        raise DamagedImageError("is damaged, or is not an image")
    return image


def _unpacked(message: Any) -> ndarray:
    encoding = {"8uc1": "mono8", "16uc1": "mono16", "8uc3": "bgr8", "8uc4": "bgra8"}.get(
        message.encoding.lower(), message.encoding.lower()
    )
    if encoding in _LUMA:
        size, first = _LUMA[encoding]
        return _rows(message, size)[:, first::size]
    if not (match := re.fullmatch(r"(mono|rgba?|bgra?|bayer)(?:_[rgb]{4})?(8|16)", encoding)):
        raise ValueError(
            f"has the encoding {message.encoding!r}, which is not read; use mono, rgb, bgr, bayer or yuv422"
        )
    form, size = match[1], int(match[2]) // 8
    order = ">" if message.is_bigendian else "<"
    image = _rows(message, size * _CHANNELS[form]).view(f"{order}u{size}").astype(f"u{size}", copy=False)
    if form == "bayer":  # this kernel weighs red, green and blue as 1:2:1 at every pixel, in any pattern
        kernel = np.array([0.25, 0.5, 0.25])
        return cv2.sepFilter2D(image, -1, kernel, kernel)
    if form == "mono":
        return image
    return cv2.cvtColor(
        image.reshape(message.height, message.width, -1), getattr(cv2, f"COLOR_{form.upper()}2GRAY")
    )


def _rows(message: Any, size: int) -> ndarray:
    """The bytes of each row, without its padding."""
    height, used, step = message.height, message.width * size, message.step
    if not 0 < used <= step or not 0 < height * step <= len(message.data):
        raise DamagedImageError(
            f"is damaged: {len(message.data):,} bytes in rows of {step} are not {message.width} × {height} pixels"
        )
    return np.ascontiguousarray(message.data[: height * step].reshape(height, step)[:, :used])
