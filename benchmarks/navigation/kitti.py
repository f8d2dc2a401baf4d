"""IMU-only driving, cross-validated by drive: ``python -m benchmarks.navigation.kitti``."""

import os
import tempfile
from pathlib import Path

import torch

from eqf_torch.recordings import find_recordings, navigation_signals, read_recording
from eqf_torch.recordings.journey import AIDS
from eqf_torch.training import RelativeTranslation
from eqf_torch.training.batch import Stretch
from eqf_torch.training.metrics import score

from .filters import trained

FOLDS = 3
_LONG = 90.0  # s


def main() -> None:
    root = Path(os.environ["EQF_DATA"]) / "kitti"
    drives = [navigation_signals(read_recording(path, aids=tuple(AIDS))) for path in find_recordings(root)]
    errors = {}
    for fold in range(FOLDS):
        with tempfile.TemporaryDirectory() as folder:
            split = f"data.split.folds={FOLDS}", f"data.split.fold={fold}"
            eqf, seconds = trained(Path(folder), "experiment=kitti", f"data.root='{root}'", *split)
        print(f"Fold {fold} trained in {seconds:.0f} s", flush=True)
        left_out = [Stretch(drive) for drive in drives[fold::FOLDS]]
        scores = score(eqf, left_out, {"error": RelativeTranslation()}, batch_size=1)
        errors |= {name: row["error"] for name, row in scores.recordings if len(row.get("error", ()))}
    long = {drive.name for drive in drives if drive.times[-1] - drive.times[0] > _LONG}
    print(
        "\n| Per cent, at 100 Hz | Drives | All segments | Mean drive | Median drive |\n|---|---|---|---|---|"
    )
    for title, names in {"All": errors.keys(), f"Longer than {_LONG:g} s": errors.keys() & long}.items():
        each = torch.stack([errors[name].mean() for name in names])
        figures = torch.cat([errors[name] for name in names]).mean(), each.mean(), each.quantile(0.5)
        print(f"| {title} | {len(names)} | {' | '.join(f'{figure:.2f}' for figure in figures)} |")
    print("\n" + ", ".join(f"{name} {values.mean():.2f}" for name, values in sorted(errors.items())))


if __name__ == "__main__":
    main()
