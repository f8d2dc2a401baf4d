"""A network learns to read bearings, and how far to trust them, from cluttered 1D images.

It never sees a true bearing: its only teacher is the filter's position error. Run: python examples/camera.py
"""

import torch
from common import fit, report, rmse, stacked
from torch import nn

from eqf_torch import EqF
from eqf_torch.recordings import simulate_bearings
from eqf_torch.systems import Bearing2D

ANGLES = torch.linspace(0.3, torch.pi - 0.3, 64)  # of each pixel


def render(bearings):
    """The landmark is a narrow peak that is sometimes hidden. The clutter is wider, and often brighter."""

    def peaks(centres, width):
        return torch.exp(-((ANGLES - centres[..., None]) / width).square() / 2)

    frames = bearings.shape[:-1]
    brightness = (torch.rand(frames) > 0.25) * (0.5 + 0.5 * torch.rand(frames))
    landmark = brightness[..., None] * peaks(torch.atan2(bearings[..., 1], bearings[..., 0]), 0.035)
    clutter = torch.rand(*frames, 3, 1) * peaks(torch.pi * torch.rand(*frames, 3), 0.12)
    return landmark + clutter.sum(-2) + 0.05 * torch.randn(*frames, len(ANGLES))


def scenes(count, seed):
    runs = simulate_bearings(
        count, landmarks=1, duration=3.0, dt=0.05, input_noise=0.02, origin_offset=0.4, seed=seed
    )
    times, inputs, truth, origin = stacked(runs, "times", "inputs", "truth", "origin")
    return times, inputs, render(truth[:, 0].float()), origin[:, 0], truth[:, 0].float()


class Reader(nn.Module):
    """Images to an angle and its variance."""

    def __init__(self):
        super().__init__()
        self.scores = nn.Sequential(nn.Conv1d(1, 6, 7, padding=3), nn.SiLU(), nn.Conv1d(6, 1, 1))
        self.doubt = nn.Linear(2, 1)

    def forward(self, images):
        scores = 10 * self.scores(images.reshape(-1, 1, len(ANGLES))).reshape(images.shape)
        chance = scores.softmax(-1)
        angle = chance @ ANGLES
        spread = (chance * (ANGLES - angle[..., None]).square()).sum(-1) + 1e-4
        doubt = self.doubt(torch.stack([spread.log(), chance.amax(-1)], -1))[..., 0]
        return angle, spread * doubt.exp()


class SharpestPeak(nn.Module):
    """The baseline: a detector made by hand, with one variance to learn."""

    def __init__(self):
        super().__init__()
        self.log_variance = nn.Parameter(torch.tensor(-1.0))

    def forward(self, images):
        sharpness = 2 * images[..., 2:-2] - images[..., :-4] - images[..., 4:]
        return ANGLES[2:-2][sharpness.argmax(-1)], self.log_variance.exp()


class Tracker(nn.Module):
    def __init__(self, reader):
        super().__init__()
        self.reader = reader
        self.eqf = EqF(Bearing2D(depth_range=(0.3, 10.0)), state_gain=0.02**2, initial_covariance=0.3**2)

    def forward(self, times, inputs, images, origin):
        angle, variance = self.reader(images)
        bearings = torch.stack([angle.cos(), angle.sin()], -1)
        return self.eqf(times, inputs, bearings, origin, output_covariance=variance, keep="state").state


def train(tracker, steps):
    *signals, truth = scenes(256, seed=0)

    def loss():
        batch = torch.randint(len(truth), (16,))
        return rmse(tracker(*(signal[batch] for signal in signals)), truth[batch])

    fit(tracker.parameters(), loss, steps, rate=0.03)
    return tracker


def main(steps=400):
    torch.manual_seed(0)
    trackers = {
        "hand-made detector": train(Tracker(SharpestPeak()), steps),
        "learned reader": train(Tracker(Reader()), steps),
    }
    times, inputs, images, origin, truth = scenes(128, seed=1)
    with torch.no_grad():
        errors = {
            name: (track(times, inputs, images, origin) - truth).norm(dim=-1)
            for name, track in trackers.items()
        }
        angle, variance = trackers["learned reader"].reader(images[0])

    def draw(axes):
        extent = (0, times[0, -1], ANGLES[0], ANGLES[-1])
        axes.imshow(images[0].T, cmap="gray_r", origin="lower", aspect="auto", extent=extent)
        axes.errorbar(times[0], angle, variance.sqrt(), fmt=".", color="C1", linewidth=0.6, label="read")
        axes.set(xlabel="time (s)", ylabel="bearing (rad)", ylim=extent[2:], title="One run's images")

    return report("camera", times[0], errors, "m", draw)


if __name__ == "__main__":
    main()
