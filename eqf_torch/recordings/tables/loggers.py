"""What common loggers leave unsaid about their columns. To teach the reader another, add it here."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from .units import DEGREE, GRAVITY


@dataclass(frozen=True)
class Logger:
    """The conventions of one logger's text files. What a file or the user states goes before them.

    Attributes:
        name: For messages.
        mark: A pattern, in any letter case, that is found in the file's lines up to its first row of data,
            or in a ``Metadata.csv`` beside it.
        names: Patterns for its column names, as lower-case letters and digits, and the usual name of each.
            Of two columns with one meaning, that of the earlier pattern is taken.
        units: The unit of each role: a name, or the factor to SI. ``counts`` is a power of two for each g.
        settings: For each role, the setting above the header that gives its unit, as (name, factor, power).
        gravity_down: At rest, the axis that points up reads -1 g.
        mag_axes: The magnetometer's axes that lie along the gyroscope's x, y and z.
        header: The names of the columns, if it writes none.
        fits: A test of how much the named columns usually rise from row to row, if the mark is not enough.
        radius: Its horizontal accuracy, in standard deviations on each axis.
        unfixed: The types of fix, from 3 on, that are none.
        unstated: What to say of heights that name no unit.
    """

    name: str = ""
    mark: str = ""
    names: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str | float] = field(default_factory=dict)
    settings: Mapping[str, tuple[str, float, int]] = field(default_factory=dict)
    gravity_down: bool = False
    mag_axes: str = "x,y,z"
    header: str = ""
    fits: Callable[[Callable[[str], float]], bool] = lambda _: True
    radius: float = 1.0
    unfixed: tuple[int, ...] = ()
    unstated: str = ""


_IOS_AS_IT_IS = r"device name,[^\n]*\n(?![^\n]*,true\b)[^\n]*,ios,"  # "Standardise Units & Frames" is off
_SENSOR_LOGGER = {"time": "time", "altitudeabovemeansealevel": "alt_msl", "relativealtitude": "baro_alt"}
_XSENS = {"sampletimefine": "time"} | {f"quatq{k}": f"q{axis}" for k, axis in enumerate("wxyz")}

_ANDROID = 1.51  # its accuracy is the radius that holds 68% of the fixes, which is √(-2 ln 0.32) deviations
_ARTEMIS_UNITS: dict[str, str | float] = {"acc": "mg", "lat": 1e-7, "lon": 1e-7, "course": 1e-5}
_ARTEMIS = Logger(
    "OpenLog Artemis",
    r"(?s)^(?=.*\baX\b)(?=.*\bgX\b)(?=.*(?:imu_?degC|dataRdy|output_?Hz|rtcDate))",
    {"micros": "time (us)", "rtctime": "time", "gps(?:date|time)": ""},
    _ARTEMIS_UNITS | {"gyro": "deg/s", "alt": "mm", "alt_msl": "mm", "ground_speed": "mm/s"},
    mag_axes="x,-y,-z",  # as the ICM-20948 has them
    unfixed=(5,),
)
_BETAFLIGHT = Logger(
    "Betaflight",
    r"gyroADC\[0\]",
    {"gyroadc([012])": r"gyro_\1", "accsmooth([012])": r"acc_\1", "magadc([012])": r"mag_\1"}
    | {"gpscoord0": "lat", "gpscoord1": "lon", "gpsaltitude|baroalt": ""},
    {"time": "us", "gyro": "deg/s", "acc": "counts"},
    {"acc": ("acc_1G", GRAVITY, -1)},
)

# The first whose mark is found applies.
LOGGERS = (
    Logger(
        "Sensor Logger on iOS",
        rf"(?s){_IOS_AS_IT_IS}.*\bAccelerometerUncalibrated\.csv",
        _SENSOR_LOGGER,
        {"time": "ns", "acc": "g"},
        gravity_down=True,
    ),
    Logger("Sensor Logger on iOS", _IOS_AS_IT_IS, _SENSOR_LOGGER, {"time": "ns"}, gravity_down=True),
    Logger("Sensor Logger", r"(?s),ios,.*\btime,seconds_elapsed,", _SENSOR_LOGGER),
    Logger("Sensor Logger", r"\btime,seconds_elapsed,", _SENSOR_LOGGER, radius=_ANDROID),
    Logger(
        "SensorLog on iOS",
        r"accelerometerAccelerationX(?! ?\(m)|motionUserAccelerationX(?! ?\(m)",
        {
            "loggingtime": "time",
            "(?:gyro|accelerometer|motion)timestampsincereboot": "time",
            "accelerometeracceleration([xyz])": r"acc_\1",
            "gyrorotation([xyz])": r"gyro_\1",
            "motionrotationrate([xyz])": r"gyro_\1",
            "motionmagneticfield([xyz])": r"mag_\1",  # calibrated, unlike magnetometerX
            "locationheading([xyz])": r"mag_\1",
            "locationaltitude": "alt_msl",
            "locationtimestampsince1970": "time_of_fix (s)",
            "altimeterpressure": "pressure",
            "motionquaternion[wxyz]": "",  # an estimate, with an arbitrary heading
        },
        {"acc": "g", "gravity": "g", "pressure": "kPa"},
        gravity_down=True,
    ),
    Logger(
        "Core Motion",
        r"(?s)^(?=.*userAcceleration\W?x)(?=.*rotationRate)",
        units={"acc": "g", "gravity": "g"},
        gravity_down=True,
    ),
    Logger(
        "Physics Toolbox",
        r"\bgFx\W+gFy\W+gFz\b",
        {"gf([xyz])": r"acc_\1 (g)", "a[xyz]": "", "b([xyz])": r"mag_\1", "p": "pressure"},
    ),
    Logger(
        "phyphox",
        r"Time \(s\).*Latitude.*Direction \(",
        {"altitudewgs84": "alt", "height|altitude": "alt_msl", "velocity": "ground_speed"},
        radius=_ANDROID,
    ),
    Logger(
        "GnssLogger",
        r"\b(?:utc|Unix)TimeMillis\b",
        {
            "(?:utc|unix)timemillis": "time (ms)",
            "accel([xyz])mps2": r"acc_\1",
            "gyro([xyz])radpersec": r"gyro_\1",
            "mag([xyz])microt": r"mag_\1",
            "uncalaccel([xyz])mps2": r"acc_\1",
            "uncalgyro([xyz])radpersec": r"gyro_\1",
            "uncalmag([xyz])microt": r"mag_\1",
            "bias([xyz])microt": r"mag_offset_\1",
            "provider": "device",
        },
        radius=_ANDROID,
    ),
    Logger("AndroSensor", r"LOCATION Accuracy", radius=_ANDROID),
    # The elapsed time starts anew in each file, so only the epoch can merge them.
    Logger("MbientLab", r"\bepoch? \(ms\).*elapsed", {"epoch?": "time"}),
    Logger(
        "Xsens MT",
        r"SampleTimeFine",
        _XSENS,
        {"time": 1e-4},
        fits=lambda step: not step("SampleTimeFine") > 2000,
    ),
    Logger("Movella DOT", r"SampleTimeFine", _XSENS, {"time": "us", "gyro": "deg/s"}),
    Logger(
        "Shimmer",
        r"_(?:Accel_LN|Accel_WR|Gyro)_X_CAL\b",
        {
            ".*timestamp(?:sync)?(?:formatted)?(?:unix)?cal": "time",
            ".*accelln([xyz])cal": r"acc_\1",  # the low-noise one goes before the wide-range one
            ".*accelwr([xyz])cal": r"acc_\1",
            ".*(gyro|mag)([xyz])cal": r"\1_\2",
        },
        {"time": "ms", "gyro": "deg/s"},
    ),
    Logger(
        "WitMotion",
        r"\bAsX ?\(|Chip ?Time|\bwx\(deg/s\).*AngleX",
        {"chiptime": "time", "as([xyz])": r"gyro_\1", "h([xyz])": r"mag_\1", "q[0-3]": ""},
    ),
    # An ISM330DHCX on its Qwiic port has the same names as its own IMU. In mdeg/s, noise alone moves it by tens.
    replace(
        _ARTEMIS,
        units={**_ARTEMIS.units, "gyro": "mdeg/s"},
        mag_axes="x,y,z",
        fits=lambda step: step("gX") + step("gY") > max(3 * (step("aX") + step("aY")), 20),
    ),
    _ARTEMIS,
    replace(
        _BETAFLIGHT,
        mark=r"(?s)high_resolution\W+(?:1|on)\b.*gyroADC\[0\]",
        units={**_BETAFLIGHT.units, "gyro": DEGREE / 10},
    ),
    _BETAFLIGHT,
    Logger(
        "Gyroflow",
        r"(?:GYROFLOW|CAMERA) IMU LOG",
        settings={"time": ("tscale", 1.0, 1), "gyro": ("gscale", 1.0, 1), "acc": ("ascale", GRAVITY, 1)},
    ),
    Logger(
        "RaceBox",
        r"(?s)^(?=.*\bRecord\b)(?=.*\bGForceX\b)(?=.*\bGyroX\b)",
        {"altitude": "alt_msl"},
        {"gyro": "deg/s", "ground_speed": "km/h"},
        unstated="RaceBox writes metres or feet, by a setting that the file does not state. The heights were read "
        "as metres; if they are feet, name the column Altitude (ft)",
    ),
    Logger(
        "PX4",
        r"\bgyro_rad\[0\]|\bs_variance_m_s\b|\bvel_ned_valid\b",
        {"timestamp": "time (us)", "svariancems": "sd_vel", "cograd": "", "altellipsoid": "alt (mm)"}
        | {"receiver(.+)": r"\1"},
        unfixed=(8,),  # extrapolated
    ),
    Logger(
        "ros2 topic echo",
        r"\n\d+,\d+,[a-z/][\w/]*(?:,[-+.e\d]+){37}\s*$",
        header="sec,nanosec,_," + "_," * 13 + "gx,gy,gz," + "_," * 9 + "ax,ay,az" + ",_" * 9,
    ),
)


def logger_of(evidence: str, step: Callable[[str], float]) -> Logger:
    """The logger that wrote a file, or one with no conventions. ``step`` gives a named column's, or NaN."""
    spellings = evidence, evidence.replace(" ", "")  # a name may have been written out as words
    marked = (x for x in LOGGERS if any(re.search(x.mark, text, re.IGNORECASE) for text in spellings))
    return next((x for x in marked if x.fits(step)), Logger())


def setting(name: str, head: str) -> float | None:
    """The positive number that follows a name above the header, as in ``tscale,0.001``."""
    match = re.search(rf"(?:{name})[\"\s,;:=]+(\d+\.?\d*(?:e[-+]?\d+)?)", head, re.IGNORECASE)
    return float(match[1]) if match and 0 < float(match[1]) < 1e12 else None


def stated_rate(head: str) -> float | None:
    """The rate above the header, as in ``// Sample rate: 50.0Hz`` or ``fs (Hz),100``."""
    name = r"\b(?:(?:sample|sampling|update|output|data)[ _]?(?:rate|freq(?:uency)?)|rate|frequency|fs|odr)"
    head = re.sub(r"(?<=\d),(?=\d+ ?Hz)", ".", head)
    in_hertz = rf"{name}(?:[ _(\[]*Hz[)\]]?|(?=[\"\s,;:=]+[\d.]+ ?Hz))"
    return setting(in_hertz, head) or setting(r"\bsampl(?:e|ing)[ _]?rate(?=[\"\s,;:=]+[\d.]+\W*\n)", head)
