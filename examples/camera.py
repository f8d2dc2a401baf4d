"""A network learns to read bearings, and how far to trust them, from cluttered 1D images.

It never sees a true bearing: its only teacher is the filter's position error. From the top of the clone, run

    eqf-train --config-dir examples experiment=camera

and add pipeline.before._target_=examples.camera.SharpestPeak for the baseline.
"""

import torch
from torch import nn
from torch.utils.data import Dataset

from eqf_torch.recordings import simulate_bearings

ANGLES = torch.linspace(0.3, torch.pi - 0.3, 64)  # of each pixel


def render(bearings, generator):
    """The landmark is a narrow peak that is sometimes hidden. The clutter is wider, and often brighter."""

    def peaks(centres, width):
        return torch.exp(-((ANGLES - centres[..., None]) / width).square() / 2)

    def uniform(*shape):
        return torch.rand(len(bearings), *shape, generator=generator)

    brightness = (uniform() > 0.25) * (0.5 + 0.5 * uniform())
    landmark = brightness[:, None] * peaks(torch.atan2(bearings[:, 1], bearings[:, 0]), 0.035)
    clutter = uniform(3, 1) * peaks(torch.pi * uniform(3), 0.12)
    return landmark + clutter.sum(-2) + 0.05 * torch.randn(landmark.shape, generator=generator)


class Scenes(Dataset):
    """A moving camera's odometry and images, and where the landmark truly is."""

    def __init__(self, count=400, seed=0):
        self.runs = simulate_bearings(
            count, landmarks=1, duration=3.0, dt=0.05, input_noise=0.02, origin_offset=0.4, seed=seed
        )
        self.generator = torch.Generator().manual_seed(seed)

    def __len__(self):
        return len(self.runs)

    def __getitem__(self, index):
        run = self.runs[index]
        truth = run.truth[0]
        images = render(truth.float(), self.generator)
        return {
            "times": run.times,
            "inputs": run.inputs,
            "images": images,
            "truth": truth,
            "origin": run.origin[0],
        }


def reading(angle, variance):
    return {"outputs": torch.stack([angle.cos(), angle.sin()], -1), "variances": variance}


class Reader(nn.Module):
    """Images to a bearing and its variance."""

    def __init__(self):
        super().__init__()
        self.scores = nn.Sequential(nn.Conv1d(1, 6, 7, padding=3), nn.SiLU(), nn.Conv1d(6, 1, 1))
        self.doubt = nn.Linear(2, 1)
        self.register_buffer("angles", ANGLES.clone())

    def forward(self, images):
        scores = 10 * self.scores(images.reshape(-1, 1, len(ANGLES))).reshape(images.shape)
        chance = scores.softmax(-1)
        angle = chance @ self.angles
        spread = (chance * (self.angles - angle[..., None]).square()).sum(-1) + 1e-4
        doubt = self.doubt(torch.stack([spread.log(), chance.amax(-1)], -1))[..., 0]
        return reading(angle, spread * doubt.exp())


class SharpestPeak(nn.Module):
    """The baseline: a fixed detector, with one variance to learn."""

    def __init__(self):
        super().__init__()
        self.log_variance = nn.Parameter(torch.tensor(-1.0))

    def forward(self, images):
        sharpness = 2 * images[..., 2:-2] - images[..., :-4] - images[..., 4:]
        angle = ANGLES[2:-2][sharpness.argmax(-1)]
        return reading(angle, self.log_variance.exp().expand(angle.shape))
