"""``eqf-run`` as a user calls it."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from eqf_torch import EqF, FirstMeasurement, __version__, load, save
from eqf_torch.cli.run import filtering, main
from eqf_torch.recordings import read_recording, simulate_bearings, simulate_landmarks, write_csv
from eqf_torch.systems import Bearing2D, Bearing3D, Joint
from tests.figures import checked_figures
from tests.recordings.logs import NAMES, mrclam_run, saved, seen_from, swinging, text

DATA = Path(__file__).parents[3] / "data"
ROWS, TRUTH = swinging(400)
OWN_SYSTEM = """
from eqf_torch import Sensor, System
from eqf_torch.groups import Euclidean


class Cart(System):
    def __init__(self):
        super().__init__(Euclidean(1), origin=[0.0], input_dim=1, sensors=[Sensor("position", 1)])

    def act(self, element, state):
        return state + element

    def dynamics(self, state, input):
        return input

    def output(self, state, context):
        return state
"""


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    main([*map(str, arguments), "-o", "out.csv"])
    return np.genfromtxt("out.csv", delimiter=",", names=True)


def rotations(table):
    return Rotation.from_quat(np.c_[table["qx"], table["qy"], table["qz"], table["qw"]])


def landmark_filter(copies=None):
    part = Bearing2D(turning=True, coordinates="polar")
    system = Joint(part, copies) if copies else part
    options = {"output_covariance": 1e-4, "origin": FirstMeasurement(2.0), "interpolation": "backward"}
    save(EqF(system, 1e-5, initial_covariance=1.0, **options).double(), "filter.pt")
    return "filter.pt"


def imu_log(folder, truth=True):
    rows, names = (np.c_[ROWS, TRUTH], [*NAMES, "qw", "qx", "qy", "qz"]) if truth else (ROWS, NAMES)
    return saved(folder, text(rows, names))


@pytest.mark.parametrize("copies", [None, 4])
def test_landmarks_have_a_row_for_each_sighting(tmp_path, capsys, copies):
    path = mrclam_run(tmp_path)
    table = run(landmark_filter(copies), path)
    assert table.dtype.names == ("time", "landmark", "x", "y", "sd_x", "sd_y")
    sightings = [line.split()[:2] for line in path.read_text().splitlines()[2:]]
    expected = sorted(
        (time, str((int(code) - 20) // 3)) for time, code in sightings if code not in ("26", "999")
    )
    assert [tuple(line.split(",")[:2]) for line in Path("out.csv").read_text().splitlines()[1:]] == expected
    truth = np.array([seen_from(row["time"] - 1248444000, int(row["landmark"])) for row in table])
    errors = abs(table["x"] + 1j * table["y"] - truth)
    assert errors[-20:].max() < 0.02 and (errors < 3 * np.hypot(table["sd_x"], table["sd_y"])).all()
    assert f"236 estimates: median {np.median(errors):.2g}"[:-1] in capsys.readouterr().out

    for file in tmp_path.glob("*Groundtruth.dat"):
        file.unlink()
    assert (run("filter.pt", path) == table).all() and not capsys.readouterr().out


def test_chunks_give_what_one_call_gives(tmp_path, monkeypatch):
    path = mrclam_run(tmp_path)
    recording = read_recording(path)
    estimate = load(landmark_filter())(recording.times, recording.inputs, recording.outputs)
    monkeypatch.setattr(filtering, "_CHUNK_VALUES", 12 * 50)
    with checked_figures():
        table = run("filter.pt", path, "--every-sample", "--plot")
    expected = estimate.state.detach().transpose(0, 1)[estimate.started[..., 0].T]
    np.testing.assert_allclose(np.c_[table["x"], table["y"]], expected, atol=1e-8)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_smoothing_mends_the_first_estimates(tmp_path):
    table = run(landmark_filter(), mrclam_run(tmp_path), "--smooth")
    first = table[0]
    assert (
        abs(first["x"] + 1j * first["y"] - seen_from(0.503, int(first["landmark"]))) < 0.1
    )  # it starts 1 m off


def test_a_joint_filter_takes_as_many_landmarks_as_it_holds(tmp_path, capsys):
    with pytest.raises(SystemExit):
        run(landmark_filter(2), mrclam_run(tmp_path, seconds=3))
    assert "sightings of 3 landmarks, but this joint filter holds 2" in capsys.readouterr().err


def test_landmarks_in_space_have_a_third_column():
    (recording,) = simulate_landmarks(duration=0.2)
    write_csv(recording, "run.csv")
    save(EqF(Bearing3D(), 1e-3, 1e-3, backend="eager").double(), "filter.pt")
    table = run("filter.pt", "run.csv")
    assert table.dtype.names == ("time", "landmark", "x", "y", "z", "sd_x", "sd_y", "sd_z")
    np.testing.assert_allclose(table["z"][: len(recording.origin)], recording.origin[:, 2], atol=1e-8)


def test_the_first_estimate_comes_from_the_file_the_flag_or_the_system(capsys):
    save(EqF(Bearing2D(), 0.02**2, 0.01**2, 16.0), "filter.pt")
    (recording,) = simulate_bearings(landmarks=2, duration=1.0)
    write_csv(recording, "run.csv")
    np.testing.assert_allclose(run("filter.pt", "run.csv")["x"][:2], recording.origin[:, 0], atol=1e-8)
    write_csv(replace(recording, origin=None), "run.csv")
    np.testing.assert_allclose(run("filter.pt", "run.csv", "--origin", "0.5,2")["x"][:2], 0.5)
    np.testing.assert_allclose(run("filter.pt", "run.csv")["y"][:2], 1.0)
    assert "the system's origin; pass --origin" in capsys.readouterr().err


def test_a_system_of_ones_own_gives_the_kalman_filter(tmp_path, capsys):
    saved(tmp_path, OWN_SYSTEM, "cart_model.py")
    exec(OWN_SYSTEM, names := {})
    save(
        EqF(names["Cart"](), 1.0, initial_covariance=1.0, output_covariance=1.0, origin=[0.0]).double(),
        "cart.pt",
    )
    saved(tmp_path, "t;speed;where\n0;2;1\n1;2;\n2;2;8\n")
    flags = ["--columns", "input=speed", "--columns", "output=where"]
    with pytest.raises(SystemExit):
        run("cart.pt", "log.csv", *flags)
    assert "pass it as --system MODULE:NAME" in capsys.readouterr().err
    for module in ("cart_model", tmp_path / "cart_model.py"):
        table = run("cart.pt", "log.csv", *flags, "--system", f"{module}:Cart")
        np.testing.assert_allclose(table["state_0"], [0.5, 2.5, 7.0], rtol=1e-6)
        np.testing.assert_allclose(table["sd_0"] ** 2, [0.5, 1.5, 2.5 / 3.5], rtol=1e-6)


def test_orientation_its_score_and_its_frames(tmp_path, capsys):
    with checked_figures():
        table = run("attitude", imu_log(tmp_path), "--plot", "plot.svg")
    assert table.dtype.names[:8] == ("time", "qw", "qx", "qy", "qz", "bias_x", "bias_y", "bias_z")
    np.testing.assert_array_equal(table["time"], ROWS[:, 0])
    errors = np.degrees((rotations(table) * Rotation.from_quat(TRUTH, scalar_first=True).inv()).magnitude())
    assert errors.max() < 1
    assert f"400 samples: total {np.sqrt((errors**2).mean()):.2f} deg" in capsys.readouterr().out

    down = run("attitude", imu_log(tmp_path, truth=False), "--frame", "ned", "-q")
    assert capsys.readouterr() == ("", "")
    east, north, up = rotations(table).apply([1, 2, 3]).T
    np.testing.assert_allclose(rotations(down).apply([1, 2, 3]), np.c_[north, east, -up], atol=1e-8)
    assert (down["sd_x"] == table["sd_y"]).all() and (down["bias_x"] == table["bias_x"]).all()


def test_without_a_magnetometer_only_inclination_is_scored(tmp_path, capsys):
    run("attitude", imu_log(tmp_path), "--columns", "mag=")
    assert capsys.readouterr().out.startswith("RMS error over 400 samples: inclination 0.")


def test_flags_reach_the_reader(tmp_path):
    expected = run("attitude", imu_log(tmp_path))
    rows = ROWS[:, 1:] * np.repeat([180 / np.pi, 1 / 9.80665, 1], 3)
    flags = [
        "--columns",
        "gx,gy,gz,ax,ay,az,mx,my,mz",
        "--rate",
        100,
        "--gyro-unit",
        "deg/s",
        "--acc-unit",
        "g",
    ]
    found = run("attitude", saved(tmp_path, text(rows, None, "\t", "{}")), *flags)
    assert (rotations(found) * rotations(expected).inv()).magnitude().max() < 1e-8


def test_several_files_are_one_recording_and_none_is_overwritten(tmp_path, capsys):
    expected = run("attitude", imu_log(tmp_path))
    first = saved(tmp_path, text(ROWS[:, :7], NAMES[:7]), "imu.csv")
    second = saved(tmp_path, text(ROWS[:, [0, 7, 8, 9]], [NAMES[0], *NAMES[7:]]), "compass.csv")
    assert (rotations(run("attitude", first, second)) * rotations(expected).inv()).magnitude().max() < 1e-8
    with pytest.raises(SystemExit):
        main(["attitude", str(first), str(second), "-o", str(second)])
    assert "would overwrite the input" in capsys.readouterr().err


def test_a_name_in_a_plot_stays_text(tmp_path):
    run("attitude", imu_log(tmp_path).rename(r"$\nonsense{$ <b>.csv"), "--plot", "plot.svg")
    assert r"$\nonsense{$ &lt;b&gt;" in Path("plot.svg").read_text()


@pytest.mark.parametrize("name", ["Robot1_Measurement.dat", "Barcodes.dat", "filter.pt", "soft", "hard"])
def test_no_input_is_overwritten(tmp_path, capsys, name):
    path = mrclam_run(tmp_path, seconds=2)
    landmark_filter()
    os.symlink(path, "soft")
    os.link("Robot1_Odometry.dat", "hard")
    before = Path(name).read_bytes()
    with pytest.raises(SystemExit):
        main([".", str(path), "-o", name])
    assert "would overwrite the input" in capsys.readouterr().err and Path(name).read_bytes() == before


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["atitude", "log.csv"], "neither a file nor a preset (attitude"),
        (["log.csv", "log.csv"], "is not a filter file"),
        (["attitude", "absent.csv"], "absent.csv: No such file"),
        (["attitude", "."], "is a folder"),
        (["attitude", "Robot1_Measurement.dat"], "is it the right filter?"),
        (["filter.pt", "log.csv"], "has 6 inputs and 3 outputs, but this filter of Bearing2D takes 3 inputs"),
        (
            ["filter.pt", "Robot1_Measurement.dat", "--frame", "NED"],
            "--frame does not apply to a filter of Bearing2D",
        ),
        (["filter.pt", "Robot1_Measurement.dat", "--origin", "0,0"], "diverged"),
        (["filter.pt", "Robot1_Measurement.dat", "--origin", "1,2,3"], "a state has 2"),
        (["attitude", "log.csv", "--gyro-unit", "furlongs"], "--gyro-unit is 'furlongs'"),
        (["attitude", "log.csv", "--columns", "gyro=a,b,c"], "found no single column 'a'"),
        (["attitude", "log.csv", "--plot", "plot.doc"], "must end in one of .png"),
        (["attitude", "log.csv", "--plot", "absent/plot.png"], "the folder absent does not exist"),
        (["attitude", "log.csv", "--system", "absent:Class"], "No module named 'absent'"),
        (["attitude", "log.csv", "--rate", "fast"], "--rate: invalid float"),
    ],
)
def test_a_mistake_is_one_message_and_leaves_the_earlier_output(tmp_path, capsys, arguments, message):
    (
        imu_log(tmp_path),
        mrclam_run(tmp_path, seconds=2),
        landmark_filter(),
        saved(tmp_path, "earlier", "out.csv"),
    )
    files = set(tmp_path.iterdir())
    with pytest.raises(SystemExit) as stop:
        run(*arguments, "-q")
    (line,) = capsys.readouterr().err.splitlines()
    assert stop.value.code != 0 and line.startswith("eqf-run: error: ") and message in line
    assert Path("out.csv").read_text() == "earlier" and set(tmp_path.iterdir()) == files


def test_help_and_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--help"])
    assert "--gyro-unit" in capsys.readouterr().out
    done = subprocess.run(
        [sys.executable, "-m", "eqf_torch.cli.run", "--version"], capture_output=True, text=True
    )
    assert done.stdout == f"eqf-run {__version__}\n"


def test_an_orientation_does_not_wait_for_libraries_that_it_has_no_use_for(tmp_path):
    script = "import sys; from eqf_torch.cli.run import main; main(); print(*sys.modules)"
    command = [sys.executable, "-c", script, "attitude", imu_log(tmp_path, truth=False), "-o", "out.csv"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert not {
        "scipy.integrate",
        "lightning",
        "hydra",
        "matplotlib",
        "rosbags",
        "pymavlink",
        "openpyxl",
    } & set(loaded)
    if tuple(map(int, torch.__version__.split(".")[:2])) >= (2, 13):  # an earlier one's tracer may need them
        assert not {"torch._dynamo", "sympy"} & set(loaded)


def test_the_samples_are_what_their_script_writes(tmp_path):
    exec((DATA / "make_samples.py").read_text(), names := {"__name__": "samples"})
    names["main"](tmp_path)
    for name in ("imu.csv", "landmarks.csv"):
        kept, fresh = read_recording(DATA / name), read_recording(name)
        for field in ("times", "inputs", "outputs", "truth"):
            torch.testing.assert_close(
                getattr(kept, field), getattr(fresh, field), rtol=2e-4, atol=1e-6, equal_nan=True
            )


@pytest.mark.parametrize("name", ["out.xlsx", "out.PNG"])
def test_csv_is_not_written_under_the_name_of_another_format(tmp_path, capsys, name):
    with pytest.raises(SystemExit):
        main(["attitude", str(imu_log(tmp_path)), "-o", name])
    assert "name it out.csv" in capsys.readouterr().err and not Path(name).exists()
