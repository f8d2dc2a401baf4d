"""The fit of a system that is no model file, from Python and from the command."""

import json

import numpy as np
import pytest
import torch

import eqf_torch
from eqf_torch import EqF, load, save, systems
from eqf_torch.cli.run import main
from eqf_torch.recordings import Recording, simulate_imu
from tests.cli.train.helpers import results, train

NOISE, PUSH = 0.3, 0.5


def cart():
    system = systems.Linear([[0, 1], [0, -0.2]], [[0], [1]], [[1.0, 0.0]])
    return EqF(system, [1e-6, 4.0], output_covariance=0.001, origin=[0.0, 0.0]).double()


def log(rows=3000, step=0.1):
    draw, state, places = np.random.default_rng(0), np.zeros(2), []
    for _ in range(rows):
        for _ in range(10):
            state = (
                state
                + step / 10 * np.array([state[1], -0.2 * state[1]])
                + [0, PUSH * (step / 10) ** 0.5 * draw.normal()]
            )
        places.append(state[0] + NOISE * draw.normal())
    return Recording(
        torch.arange(rows).double() * step, torch.zeros(rows, 1).double(), torch.tensor(places)[:, None]
    )


def test_the_command_fits_then_runs_and_takes_the_folder(tmp_path, capsys):
    save(cart(), tmp_path / "cart.pt")
    run, file = log(), tmp_path / "log.csv"
    np.savetxt(
        file,
        np.c_[run.times, run.inputs, run.outputs],
        delimiter=",",
        header="time,input_0,output_0",
        comments="",
    )
    main(
        [str(tmp_path / "cart.pt"), str(file), "-o", str(tmp_path / "a.csv"), "--fit", str(tmp_path / "fit")]
    )
    assert "left out better" in capsys.readouterr().err
    calibration = json.loads((tmp_path / "fit" / "calibration.json").read_text(encoding="utf-8"))
    noise, push = calibration["output_covariance.sd"], calibration["state_gain.sd.1"]
    for entry, true in ((noise, NOISE), (push, PUSH)):
        assert entry["determined"] and abs(entry["value"] - true) < min(3 * entry["error"], 0.15 * true)

    main([str(tmp_path / "fit"), str(file), "-o", str(tmp_path / "b.csv")])
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    for filter, folder, message in (("fit", "fit", "would overwrite"), ("cart.pt", "a.csv", "is a file")):
        with pytest.raises(SystemExit):
            main(
                [
                    str(tmp_path / filter),
                    str(file),
                    "-o",
                    str(tmp_path / "c.csv"),
                    "--fit",
                    str(tmp_path / folder),
                ]
            )
        assert message in capsys.readouterr().err


def test_a_log_with_nothing_to_fit_to_is_refused():
    with pytest.raises(ValueError, match="too short to fit to"):
        eqf_torch.fit(cart(), log(rows=5))


def test_a_filter_whose_likelihood_means_nothing_is_kept_and_it_says_so():
    fit = eqf_torch.fit("attitude", simulate_imu(duration=5.0)[0])
    assert not fit.improved and "ground truth" in fit.verdict
    assert all(map(torch.equal, fit.filter.parameters(), load("attitude").parameters()))


def test_eqf_train_makes_the_same_fit(tmp_path):
    save(cart(), tmp_path / "cart.pt")
    run, file = log(), tmp_path / "log.csv"
    np.savetxt(
        file,
        np.c_[run.times, run.inputs, run.outputs],
        delimiter=",",
        header="time,input_0,output_0",
        comments="",
    )
    settings = "data=csv", "loss=likelihood", "fit=true", "init_rate=2", "trainer.max_epochs=6"
    train(f"init={tmp_path / 'cart.pt'}", f"data.root={file}", f"hydra.run.dir={tmp_path / 'run'}", *settings)
    calibration = json.loads((tmp_path / "run" / "calibration.json").read_text(encoding="utf-8"))
    assert calibration["output_covariance.sd"]["value"] == pytest.approx(NOISE, rel=0.15)
    scores = results(tmp_path / "run")
    assert scores["learned"]["log_likelihood"] > scores["baseline"]["log_likelihood"]
