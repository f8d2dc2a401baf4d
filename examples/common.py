"""The few lines of training and reporting that the pipeline examples share."""

import torch
from matplotlib.figure import Figure
from tqdm import trange


def stacked(runs, *names):
    """The named fields of equally long recordings, each with a batch axis."""
    return [torch.stack([getattr(run, name) for run in runs]) for name in names]


def rmse(state, truth):
    return (state - truth).square().sum(-1).mean().sqrt()


def fit(parameters, loss, steps, rate):
    """Adam on `loss()`, with a rate that falls to zero."""
    parameters = list(parameters)
    optimiser = torch.optim.Adam(parameters, rate, betas=(0.9, 0.95))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in trange(steps, leave=False, disable=None):
        optimiser.zero_grad()
        loss().backward()
        torch.nn.utils.clip_grad_norm_(parameters, 1.0, error_if_nonfinite=True)
        optimiser.step()
        schedule.step()


def report(name, times, errors, unit, draw):
    """Print and return the RMSE of each of `errors`, `(runs, T)`, and plot them beside what `draw` puts in."""
    figure = Figure((10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw(left)
    scores = {label: error.square().mean().sqrt().item() for label, error in errors.items()}
    for label, error in errors.items():
        print(f"{label}: RMSE {scores[label]:.3g} {unit} on runs left out")
        right.semilogy(times, error.square().mean(0).sqrt(), label=label)
    right.set(xlabel="time (s)", ylabel=f"RMSE ({unit})", title="On runs left out")
    for axes in (left, right):
        axes.legend()
    figure.savefig(f"{name}.png", dpi=100)
    print(f"See {name}.png")
    return list(scores.values())
