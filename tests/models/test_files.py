"""Model files: their mistakes, their frames, and what is stored of them."""

import re

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from eqf_torch import load, models, save
from eqf_torch.recordings import RecordingError, RecordingWarning, from_arrays, read_log
from tests.models.scenes import Depth
from tests.recordings.bags import header, write_bag

IMU = "motion: {type: imu, from: /imu}\n"


def model(tmp_path, text):
    (path := tmp_path / "model.yaml").write_text(text)
    return load(path)


def sensor(text):
    return f"{IMU}sensors:\n  one: {text}\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it must have the keys motion and sensors"),
        ("- a\n- b", "it must have the keys motion and sensors"),
        (IMU + "sensors: {a: [}", "line 2: it is not the YAML"),
        (sensor("{type: range, from: [/uwb.ranges[2]]}"), "put a name that has brackets in quotes"),
        (sensor("{type: gnss}") + "  one: {type: wheels}", "duplicate key one"),
        (IMU + "sensor: {}", "sensor is not a key of a model file; did you mean sensors?"),
        (IMU, "sensors must give each a name"),
        ("sensors: {a: {type: gnss}}", "motion is missing"),
        (sensor("{from: /fix}"), "sensors.one.type is missing"),
        (sensor("{type: gps}"), "sensors.one.type: gps is not a type; there are gnss, velocity"),
        (sensor("{type: gnss, nosie: 1}"), "sensors.one.nosie is not a setting; did you mean noise?"),
        (sensor("{type: gnss, form: /fix}"), "sensors.one.form is not a setting; did you mean from?"),
        (sensor("{type: gnss, noise: -1}"), "sensors.one.noise is -1"),
        (sensor("{type: gnss, noise: 0}"), "sensors.one.noise is 0"),
        (sensor("{type: gnss, noise: low}"), "sensors.one.noise is 'low'"),
        (sensor("{type: gnss, noise: .nan}"), "sensors.one.noise is nan"),
        (sensor("{type: gnss, lever_arm: [1, 2]}"), "sensors.one.lever_arm is [1, 2]; give a list of 3"),
        (sensor("{type: gnss, lever_arm: {std: 1}}"), "sensors.one.lever_arm.std is not a setting"),
        (sensor("{type: gnss, error: {time: 5}}"), "sensors.one.error needs an sd above zero"),
        (sensor("{type: gnss, gate: 0}"), "sensors.one.gate is 0"),
        (sensor("{type: gnss, robust: tukey}"), "sensors.one.robust is 'tukey'; use huber, cauchy"),
        (sensor("{type: gnss, robust: [huber]}"), "sensors.one.robust is ['huber']"),
        (sensor("{type: gnss, accuracy: 0.5}"), "sensors.one.accuracy is 0.5"),
        (sensor("{type: gnss, from: {a: b}}"), "sensors.one.from is {'a': 'b'}"),
        (sensor("{type: pose, from: [a, b, c]}"), "sensors.one.from has 3 names, and needs 7: x (m)"),
        (sensor("{type: heading, compass: 1}"), "sensors.one.compass is 1; give true or false"),
        (
            sensor("{type: pose, mounting: [0, 0, 90]}"),
            "sensors.one.mounting is [0.0, 0.0, 90.0]; give radians",
        ),
        (sensor("{type: magnetometer, declination: 12}"), "sensors.one.declination is 12.0; give radians"),
        (sensor("{type: pose, delay: {value: 80}}"), "sensors.one.delay is [80.0]; give seconds"),
        (sensor("{type: wheels, direction: [0, 0, 0]}"), "sensors.one.direction must not be zero"),
        (sensor("{type: wheels, scale: 0}"), "sensors.one.scale must not be zero"),
        (sensor("{type: range}"), "sensors.one.beacon is missing"),
        (sensor("{type: 'nowhere:Depth'}"), "sensors.one.type: cannot import nowhere:Depth"),
        (sensor("{type: 'pathlib:Path'}"), "sensors.one.type: pathlib:Path is not a subclass of SensorModel"),
        (sensor("{type: gnss}") + "  two: {type: position}", "sensors.two measures in a local world"),
        (sensor("{type: gnss}") + "datum: [100, 0, 0]", "datum is [100, 0, 0]"),
        (
            sensor("{type: gnss}") + "frames: {a: {rpy: [90, 0, 0]}}",
            "frames.a.rpy is [90.0, 0.0, 0.0]; give radians",
        ),
        (
            sensor("{type: gnss}") + "frames: {a: {xzy: [0, 0, 0]}}",
            "frames.a.xzy is not a setting; did you mean xyz",
        ),
        (
            "motion: {type: wheels}\nsensors: {a: {type: standstill}}",
            "sensors.a works on the signals of an IMU",
        ),
        (IMU + "sensors: {motion: {type: gnss}}", "sensors.motion cannot be a sensor's name"),
    ],
)
def test_a_mistake_gets_a_message_that_names_the_key(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"model.yaml: .*{re.escape(message)}"):
        model(tmp_path, text)


def test_a_saved_filter_holds_the_whole_model_and_what_it_learned(tmp_path):
    text = sensor("{type: gnss, from: /fix, noise: 1e-2, delay: {value: 0.1, sd: 0.02}, robust: cauchy}")
    eqf = model(
        tmp_path, text + "  keys: {type: wheels}\nframes: {imu_link: {xyz: [1, 2, 3]}}\ndatum: [48, 11, 5]"
    )
    with torch.no_grad():
        for parameter in eqf.parameters():
            parameter += 0.3 * parameter.requires_grad
    save(eqf, tmp_path / "filter.pt")
    (tmp_path / "model.yaml").unlink()
    again, numbers = load(tmp_path / "filter.pt").system, eqf.system.readable()
    assert float(numbers["one.noise"]) == pytest.approx(0.01 * np.exp(0.3), rel=1e-3)
    assert all(torch.equal(value, numbers[key]) for key, value in again.readable().items())
    assert again.sensors["one"].settings == eqf.system.sensors["one"].settings
    assert again.state_names == eqf.system.state_names and again.datum == [48, 11, 5]
    assert again.base_offset().tolist() == [-1, -2, -3]


def test_a_sensor_of_ones_own_is_imported_by_a_model_file_and_not_by_a_saved_filter(tmp_path):
    save(
        model(tmp_path, sensor("{type: 'tests.models.scenes:Depth', offset: {sd: 2}}")),
        tmp_path / "filter.pt",
    )
    with pytest.raises(ValueError, match=r"saved with a Depth, which is not part of eqf-torch.* one="):
        load(tmp_path / "filter.pt")
    for part in (Depth, Depth()):
        assert load(tmp_path / "filter.pt", one=part).system.sensors["one"]["offset_sd"].tolist() == [2]


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    def link(child, position, yaw):
        pose = {"translation": position, "rotation": Rotation.from_euler("z", yaw).as_quat()}
        return {"header": header(0, "base_link"), "child_frame_id": child, "transform": pose}

    links = [link("imu", (1, 0, 0), np.pi / 2), link("antenna", (1, 2, 3), 0)]
    messages = [(0, "/tf_static", "tf2_msgs/TFMessage", {"transforms": links})]
    fix = {"latitude": 48.123456789, "longitude": 11.0, "position_covariance": np.diag([1, 4, 9])}
    for time in np.arange(50) / 10:
        imu = {"header": header(time, "imu"), "linear_acceleration": (0, 0, 9.8 + time / 100)}
        own = {"header": header(time, "antenna"), "position_covariance_type": 2}
        messages += [
            (time, "/imu", "sensor_msgs/Imu", imu),
            (time, "/fix", "sensor_msgs/NavSatFix", fix | own),
            (time, "/station", "survey/Station", {"header": header(time, "antenna"), "prism": (time, 0, 0)}),
        ]
    return write_bag(tmp_path_factory.mktemp("bag") / "run.bag", messages)


@pytest.mark.parametrize(
    ("settings", "frames", "lever_arm", "deviation"),
    [
        ("", "", [2, 0, 3], 0.01),
        ("", "frames: {antenna: {xyz: [1, 5, 0]}}", [5, 0, 0], 0.01),
        (", frame: base_link", "", [0, 1, 0], 0.01),
        (", lever_arm: {sd: 0.3}", "frames: {antenna: {}}", [0, 1, 0], 0.3),
        (", lever_arm: {value: [7, 8, 9], sd: 0.5}", "", [7, 8, 9], 0.5),
    ],
)
def test_a_lever_arm_comes_from_the_setting_or_the_frames_or_the_bag(
    bag, tmp_path, settings, frames, lever_arm, deviation
):
    system = model(tmp_path, sensor(f"{{type: gnss, from: /fix{settings}}}") + frames).system
    read_log(bag, system)
    assert system.sensors["one"]["lever_arm"].tolist() == pytest.approx(lever_arm, abs=1e-9)
    assert system.sensors["one"]["lever_arm_sd"].tolist() == pytest.approx([deviation] * 3)
    assert system.base_offset().tolist() == pytest.approx([0, 1, 0], abs=1e-9)
    assert system.base_angles().tolist() == pytest.approx([0, 0, -np.pi / 2])


def test_a_message_of_ones_own_names_its_frame_too(bag, tmp_path):
    fields = ", ".join(f"/station.prism.{axis}" for axis in ("east", "north", "up"))
    system = model(tmp_path, sensor(f"{{type: position, from: [{fields}]}}")).system
    read_log(bag, system)
    assert system.sensors["one"]["lever_arm"].tolist() == pytest.approx([2, 0, 3], abs=1e-9)


def test_a_fix_keeps_its_covariance_unless_noise_is_given_and_loses_nothing_in_float32(bag, tmp_path):
    run = read_log(bag, model(tmp_path, sensor("{type: gnss, from: /fix}")).system)
    assert run.accuracy[0, :3].tolist() == [1, 2, 3]
    assert float(run.outputs.float().double()[0, [0, 3]].sum()) == pytest.approx(48.123456789, abs=1e-10)
    assert (
        read_log(bag, model(tmp_path, sensor("{type: gnss, from: /fix, noise: 0.1}")).system).accuracy is None
    )


def test_a_frame_that_nothing_is_in_and_a_missing_source_are_named(bag, tmp_path):
    with pytest.warns(RecordingWarning, match=r"frames.gps is not the frame of any sensor .*one in antenna"):
        read_log(bag, model(tmp_path, sensor("{type: gnss, from: /fix}") + "frames: {gps: {}}").system)
    with pytest.raises(
        RecordingError, match=r"sensors.one.frame is aerial, but .* only antenna, base_link, imu"
    ):
        read_log(bag, model(tmp_path, sensor("{type: gnss, from: /fix, frame: aerial}")).system)
    with pytest.raises(RecordingError, match=r"sensors.one.from is missing"):
        read_log(bag, model(tmp_path, sensor("{type: gnss}")).system)


def test_arrays_are_merged_by_time_and_checked():
    system = models.Composed(models.WheelOdometry(), {"a": models.Barometer(), "b": models.Position()})
    motion = ([0, 1], [[1, 2], [3, 4]])
    run = from_arrays(system, {"motion": motion, "b": ([0.5, 1], np.ones((2, 3)), 0.2), "a": ([0], [7])})
    assert run.times.tolist() == [0, 0.5, 1] and run.inputs.nan_to_num().tolist() == [[1, 2], [0, 0], [3, 4]]
    assert run.outputs.nan_to_num().tolist() == [[7, 0, 0, 0], [0, 1, 1, 1], [0, 1, 1, 1]]
    assert run.accuracy.nan_to_num()[1].tolist() == [0, 0.2, 0.2, 0.2]
    for signals, message in [
        ({"a": ([0], [7])}, "lacks 'motion'"),
        ({"motion": motion, "c": motion}, "has 'c'; the components are motion, a, b"),
        ({"motion": motion, "b": motion}, r"readings \(2, 3\)"),
        ({"motion": motion, "a": ([1, 0], [7, 7])}, "seconds that rise"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_arrays(system, signals)
