"""Store what the installed eqf-torch writes and exports: `python -m tests.released.store NEW_FOLDER`.

Run it once for each release, with that release installed. A stored folder is never changed. `version1` is the first
release. A later one is `release-COMMIT`, since releases may share one version of the file format.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import torch

from eqf_torch import load, save
from eqf_torch.cli.run import main as run
from eqf_torch.recordings import simulate_bearings, simulate_imu, write_csv
from tests.released import cases, interface, scenes


def store_filter(name):
    torch.manual_seed(0)
    layer = (load(name) if name in cases.PRESETS else cases.BUILDERS[name]()).double()
    layer.backend = "eager"
    if name not in cases.PRESETS:
        for parameter in layer.parameters():
            parameter.data += 0.1 * torch.randn_like(parameter)
    first, rest = scenes.scene(name, layer)
    estimate, results = cases.results(layer, first)
    scenes.check(name, estimate)
    expected = {"first": first, "rest": rest, "gradients": cases.gradients(layer, estimate)}
    expected["results"] = copied(results)
    expected["resumed"] = layer(**rest, belief=estimate.belief).state.detach()
    if name in cases.SMOOTHED:
        expected["smoothed"] = copied(cases.results(layer, first, ["state", "covariance"], smooth=True)[1])
    os.mkdir(name)
    save(layer, f"{name}/filter.pt")
    torch.save(layer.state_dict(), f"{name}/state_dict.pt")
    torch.save({"module": layer, "belief": estimate.belief.detach()}, f"{name}/pickled.pt")
    torch.save(expected, f"{name}/expected.pt")


def copied(results):
    return {key: value.detach().clone() for key, value in results.items()}


def store_run():
    command = [sys.executable, "-m", "eqf_torch.cli.train"]
    subprocess.run([*command, *cases.RUN, "hydra.run.dir=run"], check=True)
    shutil.copytree("run", "longer")
    subprocess.run([*command, "resume=longer", "trainer.max_epochs=3"], check=True)
    shutil.move("longer/filter.pt", "resumed.pt")
    shutil.rmtree("longer")
    shutil.rmtree("run/.hydra", ignore_errors=True)  # it is never read
    record, checkpoint = Path("run/run.json"), "run/checkpoints/last.ckpt"
    record.write_text(without_paths(record.read_text()))
    torch.save(without_paths(torch.load(checkpoint)), checkpoint)


def without_paths(value):
    if type(value) is dict:
        return {key: without_paths(item) for key, item in value.items()}
    return value.replace(os.getcwd(), ".") if isinstance(value, str) else value


def store_recordings():
    write_csv(simulate_imu(1, duration=0.5)[0], "attitude/recording.csv")
    write_csv(simulate_bearings(1, duration=0.3)[0], "Bearing2D/recording.csv")
    for name in scenes.JOURNEYS:
        scenes.write_journey(name, f"{name}/recording.csv")
    for name in cases.RECORDED:
        run([f"{name}/filter.pt", f"{name}/recording.csv", "-o", f"{name}/estimates.csv"])


def write_lines(entries, path):
    rows = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    Path(path).write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    os.mkdir(sys.argv[1])
    os.chdir(sys.argv[1])
    keys = {choice: interface.config_keys(choice) for choice in ["", *interface.config_choices()]}
    flags = {command: interface.flags(command) for command in interface.COMMANDS}
    for title, entries in {"names": interface.names(), "keys": keys, "flags": flags}.items():
        write_lines(entries, f"{title}.json")
    for case in [*cases.BUILDERS, *cases.PRESETS]:
        store_filter(case)
    for case in cases.EXPORTED:
        write_lines(interface.exported_names(load(f"{case}/filter.pt")), f"{case}/c_names.json")
    store_recordings()
    store_run()
