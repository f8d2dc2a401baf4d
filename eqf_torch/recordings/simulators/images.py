"""Images of a textured box as a moving camera sees them, and recordings with a camera in the ASL layout."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from ...files import atomic_write
from ..recording import Recording
from ..vision.calibration import Calibration
from ..vision.track_files import write_tracks
from ..vision.tracks import Tracks
from ..vision.yaml_files import as_matrix, write_yaml
from ..writer import clock_ns

_TEXELS, _LEVELS = 1024, 8  # the side of the tile that covers the walls, and how often it is halved
_TILE = 5  # its side, in distances from the path to the walls
_IMU = [f"{x}_RS_S_{axis} [{unit}]" for x, unit in (("w", "rad s^-1"), ("a", "m s^-2")) for axis in "xyz"]
_POSE = [f"p_RS_R_{axis} [m]" for axis in "xyz"] + [f"q_RS_{axis} []" for axis in "wxyz"]


class Box:
    """A room around a short path, and a street's walls around a long one. The world's z is up."""

    def __init__(self, poses: ndarray) -> None:
        low, high = poses[:, :3].min(0), poses[:, :3].max(0)
        self.room = float(np.clip(np.linalg.norm(high - low) / 10, 2.5, 10))
        self._low = torch.from_numpy(low - [self.room, self.room, 1.5])
        self._high = torch.from_numpy(high + self.room)

    def hit(self, origin: Tensor, directions: Tensor) -> tuple[Tensor, Tensor]:
        """Where rays from a point inside meet the walls, and the axis across each of those walls."""
        gaps = torch.where(
            directions > 0, (self._high - origin).to(directions), (origin - self._low).to(directions)
        )
        distance, axis = (gaps / directions.abs()).min(-1, keepdim=True)
        return origin.to(directions) + distance * directions, axis


def render_images(poses: ndarray | Tensor, calibration: Calibration, seed: int = 0) -> Iterator[ndarray]:
    """A grey uint8 image for each pose of the IMU, a row of x, y, z, qw, qx, qy, qz, inside ``Box(poses)``."""
    poses = np.asarray(poses, np.float64)
    if poses.ndim != 2 or poses.shape[1] != 7 or not len(poses) or not np.isfinite(poses).all():
        raise ValueError(f"poses has shape {poses.shape}; give finite rows of x, y, z, qw, qx, qy, qz")
    if calibration.pose is None:
        raise ValueError("the calibration has no pose; give that of the camera in the IMU's frame")
    poses = poses - np.r_[poses[0, :3], np.zeros(4)]  # for float32
    box, atlas, mounting = Box(poses), _atlas(np.random.default_rng(seed)), as_matrix(calibration.pose)
    u, v = (torch.arange(x, dtype=torch.float64) for x in calibration.resolution)
    rays = calibration.rays(torch.stack(torch.meshgrid(u, v, indexing="xy"), -1)).float()
    seen, rays = rays.isfinite().all(-1), rays.nan_to_num(1.0)
    for pose in poses:
        camera = torch.from_numpy(as_matrix(tuple(pose)) @ mounting)
        directions = rays @ camera[:3, :3].T.float()
        points, axis = box.hit(camera[:3, 3], directions)
        texels = points * (_TEXELS / (_TILE * box.room))
        # The texture is blurred to what a pixel covers in its longer direction, so that it does not alias.
        across, down = (x.square().sum(-1) for x in torch.gradient(texels, dim=(1, 0)))
        level = (torch.maximum(across, down).log2() / 2).clamp(0, _LEVELS - 1.001)
        wall = 2 * axis + (directions.gather(-1, axis) > 0)
        place = texels.gather(-1, (axis + torch.tensor([1, 2])) % 3) + wall * torch.tensor([171.0, 389.0])
        finer, coarser = (_sampled(atlas, place, level.floor() + k) for k in (0, 1))
        yield (torch.lerp(finer, coarser, level.frac()) * seen).round().byte().numpy()


def write_asl(
    folder: str | Path,
    imu: Recording,
    calibration: Calibration,
    tracks: Tracks | None = None,
    images: Iterable[tuple[int, ndarray]] | None = None,
    poses: tuple[ndarray, ndarray] | None = None,
) -> None:
    """What ``read_visual`` reads, as ``folder/mav0``.

    Args:
        folder: It is made if need be.
        imu: Its inputs are the gyroscope and the accelerometer, on the clock that ``start_ns`` gives.
        calibration: For ``cam0/sensor.yaml``.
        tracks: For ``cam0/tracks.csv``.
        images: Pairs of a stamp in nanoseconds and a grey image, such as ``zip(stamps, render_images(...))``.
        poses: The ground truth's stamps, and its rows of x, y, z, qw, qx, qy, qz.
    """
    sensors = Path(folder) / "mav0"
    camera = sensors / "cam0"
    _write_table(sensors / "imu0", _IMU, clock_ns(imu), imu.inputs.detach().numpy())
    if poses is not None:
        _write_table(sensors / "mocap0", _POSE, *poses)
    (camera if images is None else camera / "data").mkdir(parents=True, exist_ok=True)
    write_yaml(camera / "sensor.yaml", calibration)
    stamps = set() if tracks is None else set(tracks.stamps.tolist())
    for stamp, image in () if images is None else images:
        stamps.add(int(stamp))
        (camera / f"data/{int(stamp)}.png").write_bytes(_png(image))
    _write_lines(camera / "data.csv", ["filename"], (f"{x},{x}.png" for x in sorted(stamps)))
    if tracks is None:  # those of an earlier recording would be read in place of these images
        (camera / "tracks.csv").unlink(missing_ok=True)
    else:
        write_tracks(camera / "tracks.csv", tracks)


def _atlas(random: np.random.Generator) -> Tensor:
    """A tile of overlapping rectangles of all sizes at each level of detail, stacked, each with a wrapped border."""
    tile: ndarray = np.full((_TEXELS, _TEXELS), 128, np.float32)
    for size in np.sort(8 / np.sqrt(random.uniform(0.002, 1, 6000)))[::-1]:
        rows, columns = (
            (random.integers(_TEXELS) + np.arange(int(size * x))) % _TEXELS
            for x in random.uniform(0.6, 1.6, 2)
        )
        tile[np.ix_(rows, columns)] = random.uniform(20, 235)
    atlas = np.zeros((2 * _TEXELS + 2 * _LEVELS, _TEXELS + 2), np.float32)
    for level in range(_LEVELS):
        for axis in (0, 1):
            tile = tile / 2 + (np.roll(tile, 1, axis) + np.roll(tile, -1, axis)) / 4
        top = int(_top(torch.tensor(level)))
        atlas[top : top + len(tile) + 1, : len(tile) + 1] = np.pad(tile, (0, 1), mode="wrap")
        tile = tile[::2, ::2]
    return torch.from_numpy(atlas)


def _top(level: Tensor) -> Tensor:
    return 2 * _TEXELS * (1 - 0.5**level) + level


def _sampled(atlas: Tensor, place: Tensor, level: Tensor) -> Tensor:
    u, v = (place % _TEXELS * (0.5**level)[..., None]).unbind(-1)
    grid = torch.stack([u / (atlas.shape[1] - 1), (v + _top(level)) / (len(atlas) - 1)], -1) * 2 - 1
    return torch.nn.functional.grid_sample(atlas[None, None], grid[None], align_corners=True)[0, 0]


def _png(image: ndarray) -> bytes:
    """Written here, so that a simulation needs no OpenCV."""
    if image.ndim != 2 or image.dtype not in (np.uint8, np.uint16):
        raise ValueError(
            f"an image is {image.dtype} of shape {image.shape}; give (height, width) of uint8 or uint16"
        )
    rows = np.pad(image.astype(image.dtype.newbyteorder(">"), order="C").view(np.uint8), ((0, 0), (1, 0)))
    header = struct.pack(">IIB4x", *image.shape[::-1], 8 * image.itemsize)
    chunks = b"IHDR" + header, b"IDAT" + zlib.compress(rows.tobytes(), 3), b"IEND"
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(x) - 4) + x + struct.pack(">I", zlib.crc32(x)) for x in chunks
    )


def _write_table(folder: Path, names: list[str], stamps: ndarray, values: ndarray) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rows = zip(stamps.tolist(), values.tolist(), strict=True)
    _write_lines(folder / "data.csv", names, (f"{t}," + ",".join(f"{x:.9g}" for x in row) for t, row in rows))


def _write_lines(path: Path, names: list[str], lines: Iterable[str]) -> None:
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(["#timestamp [ns]", *names]) + "\n")
        file.writelines(line + "\n" for line in lines)
