"""A spring whose position is read from three pixels, and networks of several kinds for it."""

import torch
from torch import nn

from eqf_torch import EqF, Pipeline
from eqf_torch.recordings import simulate_system
from eqf_torch.systems import Linear

MATRICES = {"A": [[0.0, 1.0], [-4.0, -0.2]], "B": [[0.0], [1.0]], "C": [[1.0, 0.0]]}


class Springs(torch.utils.data.Dataset):
    """Indexing wraps round, so only its length ends it."""

    def __init__(self, count=24, duration=3.0, seed=0):
        levels = {"state_noise": [0.0, 0.5], "origin_offset": 0.1}
        self.runs = simulate_system(
            Linear(**MATRICES), count, duration=duration, dt=0.05, seed=seed, **levels
        )

    def __len__(self):
        return len(self.runs)

    def __getitem__(self, index):
        run = self.runs[index % len(self)]
        noise = torch.randn(len(run), 2, generator=torch.Generator().manual_seed(index))
        glare, position = noise[:, 0], run.truth[:, 0].float()
        pixels = torch.stack([position + glare, glare + 0.03 * noise[:, 1], -glare], 1)
        known = {name: getattr(run, name) for name in ("times", "inputs", "truth", "origin")}
        return known | {"pixels": pixels, "target": run.truth.sum(1, True)}


class Pointwise(nn.Module):
    def __init__(self, power=1):
        super().__init__()
        self.layer, self.power = nn.Linear(3, 2), power

    def forward(self, pixels):
        return self.reading(self.layer(pixels**self.power))

    def reading(self, values):
        return {"outputs": values[..., 0], "variances": (values[..., 1] - 2).exp()}


class Recurrent(Pointwise):
    def __init__(self, kind=nn.GRU, **options):
        super().__init__()
        self.memory = kind(4, 3, batch_first=True, **options)

    def forward(self, pixels, inputs):
        hidden = self.memory(torch.cat([pixels, inputs], -1))[0][..., -3:]
        return self.reading(self.layer(hidden)) | {"inputs": inputs + hidden[..., :1]}


class Convolving(Pointwise):
    """It looks four rows back, or with `ahead` two each way."""

    def __init__(self, ahead=False):
        super().__init__()
        self.padding, self.filters = (2, 2) if ahead else (4, 0), nn.Conv1d(3, 3, 3, dilation=2)

    def forward(self, pixels):
        return self.reading(self.layer(self.filters(nn.functional.pad(pixels.mT, self.padding)).tanh().mT))


STREAMED = {
    "pointwise": lambda: {"before": Pointwise()},
    "gru": lambda: {"before": Recurrent(num_layers=2), "after": nn.GRU(2, 2, batch_first=True)},
    "lstm": lambda: {"before": Recurrent(nn.LSTM)},
    "convolution": lambda: {"before": Convolving(), "after": nn.Linear(2, 3), "history": 4},
}


def spring():
    return EqF(Linear(**MATRICES), 0.1, output_covariance=0.1).double()


def pipeline(kind="pointwise", **parts):
    torch.manual_seed(0)
    return Pipeline(spring(), **parts or STREAMED[kind]())


def call(rows=slice(None), count=2):
    """The arguments for some sequences."""
    items = [Springs(count, 1.0)[k] for k in range(count)]
    times, inputs, pixels = (
        torch.stack([x[name][rows] for x in items]) for name in ("times", "inputs", "pixels")
    )
    return {"times": times, "inputs": inputs, "signals": {"pixels": pixels}}
