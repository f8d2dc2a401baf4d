"""One drive, written as each robot format writes it. There is a fix every 20 samples, the first marked as none."""

import operator
import re
import struct
from datetime import datetime, timezone
from functools import reduce

import numpy as np
import pymap3d
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

START = 1_700_000_000


def bag(path, imu, places, velocity, imus=("/imu",), fixes=("/fix",), imu_start=START):
    """ROS 1 if the path ends in .bag, MCAP if it is named mcap, and otherwise SQLite."""
    old = path.suffix == ".bag"
    store = get_typestore(Stores.ROS1_NOETIC if old else Stores.ROS2_HUMBLE)

    def make(kind, *fields):
        return store.types[kind.replace("/", "/msg/")](*fields)

    def header(time, start=START):
        stamp = make("builtin_interfaces/Time", *divmod(start * 10**9 + round(time * 1e9), 10**9))
        return make("std_msgs/Header", *[0] * old, stamp, "link")

    def vector(values):
        return make("geometry_msgs/Vector3", *values)

    def twist(values):
        both = make("geometry_msgs/Twist", vector(values), vector([0, 0, 0]))
        return make("geometry_msgs/TwistWithCovariance", both, np.eye(6).ravel() / 16)

    level, none = make("geometry_msgs/Quaternion", 0, 0, 0, 1), np.zeros(9)
    pose = make("geometry_msgs/Pose", make("geometry_msgs/Point", 0, 0, 0), level)
    pose = make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))

    def messages(k, time, gyro, acc):
        sample = make(
            "sensor_msgs/Imu", header(time, imu_start), level, none, vector(gyro), none, vector(acc), none
        )
        yield from ((topic, sample) for topic in imus)
        if k % 20 == 0:
            now, status = header(time), make("sensor_msgs/NavSatStatus", 0 if k else -1, 1)
            fix = make("sensor_msgs/NavSatFix", now, status, *places[k], np.diag([0.25, 0.25, 1]).ravel(), 2)
            yield from ((topic, fix) for topic in fixes)
            yield "/fix_velocity", make("geometry_msgs/TwistWithCovarianceStamped", now, twist(velocity[k]))
            yield "/cmd_vel", make("geometry_msgs/TwistWithCovarianceStamped", now, twist([1, 2, 3]))
            yield "/mag", make("sensor_msgs/MagneticField", now, vector([0, 3e-5, -4e-5]), none)
            pressure = 101_325 * (1 - places[k, 2] / 44_330.8) ** 5.25588
            yield "/air", make("sensor_msgs/FluidPressure", now, pressure, 0)
            yield "/odom", make("nav_msgs/Odometry", now, "base", pose, twist([10, 0, 0]))
            yield "/odometry/filtered", make("nav_msgs/Odometry", now, "base", pose, twist([9, 0, 0]))

    plugin = rosbag2.StoragePlugin.MCAP if path.name == "mcap" else rosbag2.StoragePlugin.SQLITE3
    connections = {}
    with rosbag1.Writer(path) if old else rosbag2.Writer(path, version=9, storage_plugin=plugin) as writer:
        for k, row in enumerate(imu):
            for topic, message in messages(k, row[0], row[1:4], row[4:]):
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
                data = (store.serialize_ros1 if old else store.serialize_cdr)(message, message.__msgtype__)
                writer.write(connections[topic], START * 10**9 + round(row[0] * 1e9) + 3_000_000, data)
    return path


def ulog(path, imu, places, velocity):
    floats = "eph epv s_variance_m_s vel_e_m_s vel_n_m_s vel_d_m_s"
    topics = {
        "sensor_combined": ("6f", "float[3] gyro_rad;float[3] accelerometer_m_s2;"),
        "vehicle_gps_position": (
            "4i6f2B",
            "".join(f"int32_t {name};" for name in ("lat", "lon", "alt", "alt_ellipsoid"))
            + "".join(f"float {name};" for name in floats.split())
            + "uint8_t fix_type;bool vel_ned_valid;",
        ),
        "vehicle_magnetometer": ("3f", "float[3] magnetometer_ga;"),
        "vehicle_air_data": ("f", "float baro_alt_meter;"),
    }
    forms = [form for form, _ in topics.values()]
    with path.open("wb") as file:

        def write(kind, body):
            file.write(struct.pack("<HB", len(body), ord(kind)) + body)

        file.write(b"ULog\x01\x12\x35\x01" + bytes(8))
        for name, (_, fields) in topics.items():
            write("F", f"{name}:uint64_t timestamp;{fields}".encode())
        for number, name in enumerate(topics):
            write("A", struct.pack("<BH", 0, number) + name.encode())
        for k, row in enumerate(imu):
            samples = [row[1:]]
            if k % 20 == 0:
                lat, lon, height = (round(x) for x in places[k] * [1e7, 1e7, 1e3])
                fix = (
                    lat,
                    lon,
                    height - 48_000,
                    height,
                    0.5,
                    1,
                    0.25,
                    *velocity[k] * [1, 1, -1],
                    3 * bool(k),
                    1,
                )
                samples += [fix, [0, 0.3, -0.4], places[k, 2:]]
            for number, values in enumerate(samples):
                write("D", struct.pack(f"<HQ{forms[number]}", number, round(row[0] * 1e6) + 10**7, *values))
    return path


def dataflash(path, imu, places, velocity):
    kinds = {
        "IMU": ("QBffffff", "GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
        "GPS": ("QBBLLefff", "Status,Lat,Lng,Alt,Spd,GCrs,VZ"),
        "GPA": ("QBCCCBf", "HAcc,VAcc,SAcc,VV,Und"),
        "MAG": ("QBhhhB", "MagX,MagY,MagZ,Health"),
        "BARO": ("QBf", "Alt"),
    }
    forms = {name: "<" + form.translate(str.maketrans("LeC", "iiH")) for name, (form, _) in kinds.items()}
    with path.open("wb") as file:
        for number, (name, (form, fields)) in enumerate(kinds.items(), 1):
            texts = (text.encode() for text in (name, form, f"TimeUS,I,{fields}"))
            file.write(
                b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", number, 3 + struct.calcsize(forms[name]), *texts)
            )
        for k, row in enumerate(imu):
            samples = [("IMU", 0, *row[1:]), ("IMU", 1, *row[1:] + 0.01)]
            if k % 20 == 0:
                east, north, up = velocity[k]
                place = [round(x) for x in (places[k] - [0, 0, 48]) * [1e7, 1e7, 100]]
                samples += [
                    (
                        "GPS",
                        0,
                        3 if k else 1,
                        *place,
                        np.hypot(east, north),
                        np.degrees(np.arctan2(east, north)),
                        -up,
                    ),
                    ("GPA", 0, 50, 100, 25, 1, -48),
                    ("MAG", 0, 0, 300, -400, 1),
                    ("BARO", 0, places[k, 2]),
                ]
            for name, *values in samples:
                body = struct.pack(forms[name], round(row[0] * 1e6) + 10**7, *values)
                file.write(b"\xa3\x95" + bytes([list(kinds).index(name) + 1]) + body)
    return path


def nmea(start, imu, places, velocity, dated=True):
    lines = []
    for k in range(0, len(imu), 20):
        now, (lat, lon, height), (east, north, _) = _moment(start + imu[k, 0]), places[k], velocity[k]
        place = (
            f"{int(abs(lat)):02}{abs(lat) % 1 * 60:010.7f},{'NS'[int(lat < 0)]},"
            f"{int(abs(lon)):03}{abs(lon) % 1 * 60:010.7f},{'EW'[int(lon < 0)]}"
        )
        knots, course = (
            f"{np.hypot(east, north) * 3600 / 1852:.4f}",
            f"{np.degrees(np.arctan2(east, north)) % 360:.3f}",
        )
        moving = f"GNRMC,{now:%H%M%S}.00,{'AV'[not k]},{place},{knots},{course},{now:%d%m%y},,,{'AN'[not k]}"
        lines += [
            f"GNGGA,{now:%H%M%S}.00,{place},{int(bool(k))},09,1.0,{height - 48:.3f},M,48.0,M,,",
            moving if dated else f"GNVTG,{course},T,,M,{knots},N,,K,{'AN'[not k]}",
            f"GNGST,{now:%H%M%S}.00,0.5,0.8,0.5,174.6,0.6,0.4,1.0",
        ]
    return "".join(f"${line}*{reduce(operator.xor, line.encode()):02X}\r\n" for line in lines)


def rtklib(form, start, imu, places, velocity):
    system = form if form in ("UTC", "JST") else "GPST"
    names = {"dms": "latitude(d'\") longitude(d'\")", "ecef": "x-ecef(m)"}.get(
        form, "latitude(deg) longitude(deg)"
    )
    content = f"%  {system}   {names}  Q  ns\n"
    for k in range(0, len(imu), 20):
        time = start + imu[k, 0] + {"GPST": 18, "UTC": 0, "JST": 9 * 3600}[system]
        stamp = f"{_moment(time):%Y/%m/%d %H:%M:%S}.000"
        if form == "week":
            stamp = "{:.0f} {:.3f}".format(*divmod(time - 315_964_800, 604_800))
        place, turn = list(places[k]), np.eye(3)[[1, 0, 2]]
        if form == "dms":
            parts = [
                (np.copysign(abs(x) // 1, x), abs(x) * 60 % 60 // 1, abs(x) * 3600 % 60) for x in place[:2]
            ]
            place = [*parts[0], *parts[1], place[2]]
        if form == "ecef":
            turn = np.array([pymap3d.enu2uvw(*axis, *place[:2]) for axis in np.eye(3)]).T
            place = pymap3d.geodetic2ecef(*place)
        covariance = (turn @ np.diag([0.16, 0.36, 1]) @ turn.T)[[0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]]
        roots = np.sign(covariance) * abs(covariance) ** 0.5
        numbers = [*place, int(bool(k)), 8, *roots, 0, 0, *turn @ velocity[k], *roots]
        content += " ".join([stamp, *(f"{x:.9f}" for x in numbers)]) + "\n"
    return content


def _moment(unix):
    return datetime.fromtimestamp(unix, timezone.utc)


def write_ulog(path, topics):
    """``topics`` has the columns of each by their names, as doubles. A name with a dot is of a nested message."""
    with path.open("wb") as file:

        def write(kind, body):
            file.write(struct.pack("<HB", len(body), ord(kind)) + body)

        file.write(b"ULog\x01\x12\x35\x01" + bytes(8))
        for name, columns in topics.items():
            fields = [re.sub(r"(\w+)\[(\d)\]", lambda x: f"[{int(x[2]) + 1}] {x[1]}", x) for x in columns][1:]
            last = {x.split()[-1]: "double" + (x if x[0] == "[" else f" {x}") + ";" for x in fields}
            text = "".join(last.values())
            if "receiver." in text:
                write("F", f"inner:{text.replace('receiver.', '')}".encode())
                text = "inner receiver;"
            write("F", f"{name}:uint64_t timestamp;{text}".encode())
        for number, name in enumerate(topics):
            write("A", struct.pack("<BH", 0, number) + name.encode())
        for number, columns in enumerate(topics.values()):
            for stamp, *row in zip(*np.broadcast_arrays(*columns.values()), strict=True):
                write("D", struct.pack(f"<HQ{len(row)}d", number, round(stamp), *row))
    return path


def write_dataflash(path, kinds):
    """``kinds`` has pairs of a name and its columns. All are doubles, but for the time, the instance and a name."""
    codes, numbers, rows = {"TimeUS": "Q", "I": "B", "Name": "N"}, {}, []
    with path.open("wb") as file:
        for name, columns in kinds:
            form = "".join(codes.get(x, "d") for x in columns)
            packing = "<" + form.replace("N", "16s")
            if name not in numbers:
                numbers[name], texts = len(numbers) + 1, (x.encode() for x in (name, form, ",".join(columns)))
                size = 3 + struct.calcsize(packing)
                file.write(b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", numbers[name], size, *texts))
            for time, *row in zip(*np.broadcast_arrays(*columns.values()), strict=True):
                rows.append(
                    (time, bytes([0xA3, 0x95, numbers[name]]) + struct.pack(packing, round(time), *row))
                )
        file.writelines(body for _, body in sorted(rows, key=operator.itemgetter(0)))
    return path


def packet(time, kind, system=1, component=1, old=False, **fields):
    """A MAVLink message as a ground station records it at a time, with zeros for the fields that are not given."""
    from pymavlink.dialects.v10 import ardupilotmega as one
    from pymavlink.dialects.v20 import ardupilotmega as two

    dialect = one if old else two
    make = getattr(dialect, f"MAVLink_{kind.lower()}_message")
    types = dict(zip(make.fieldnames, make.fieldtypes, strict=True))
    values = {x: round(fields.get(x, 0)) if "int" in types[x] else fields.get(x, 0) for x in types}
    body = make(**values).pack(dialect.MAVLink(None, system, component))
    return struct.pack(">Q", round((START + time) * 1e6)) + body


def telemetry(imu, places, velocity, kind="HIGHRES_IMU", boot=10.0, late=0.0, unix_fixes=False, **sender):
    """The packets of an autopilot whose clock is at ``boot`` at first, and which arrive ``late``."""
    sizes = [1] * 9 if kind == "HIGHRES_IMU" else np.repeat([1000, 1000 / 9.80665, 1000], 3)
    names = [axis + sensor for sensor in ("gyro", "acc", "mag") for axis in "xyz"]
    for k, row in enumerate(imu):
        now = row[0] + late + 0.002 * (k % 7)
        clock = {"time_usec": (row[0] + boot) * 1e6, "time_boot_ms": (row[0] + boot) * 1e3, **sender}
        yield packet(
            now, kind, **clock, **dict(zip(names, np.r_[row[1:], 0, 0.3, -0.4] * sizes, strict=True))
        )
        if k % 20 == 0:
            (lat, lon, height), (east, north, _) = places[k] * [1e7, 1e7, 1e3], velocity[k]
            place = {"lat": lat, "lon": lon, "alt": height - 48_000}
            fix = {"vel": 100 * np.hypot(east, north), "cog": np.degrees(np.arctan2(east, north)) % 360 * 100}
            fix |= {
                "alt_ellipsoid": height,
                "h_acc": 500,
                "v_acc": 1000,
                "vel_acc": 250,
                "fix_type": 3 * bool(k),
            }
            fix |= {"time_usec": (START + row[0]) * 1e6} if unix_fixes else {}
            yield packet(now, "GPS_RAW_INT", **(clock | place | fix))
            yield packet(
                now, "SCALED_PRESSURE", **clock, press_abs=1013.25 * (1 - height / 44_330_800) ** 5.25588
            )
            yield packet(now, "GLOBAL_POSITION_INT", **clock, **place)
            yield packet(now, "ATTITUDE", **clock, roll=0.1, pitch=0.2, yaw=0.3)
            yield packet(now, "VFR_HUD", **sender, airspeed=k)


def ubx_frame(kind, payload):
    body = kind + struct.pack("<H", len(payload)) + payload
    sums = np.cumsum(list(body))
    return b"\xb5\x62" + body + bytes([sums[-1] % 256, sums.sum() % 256])


def ubx(start, imu, places, velocity, kinds=(0, 3), fine=False, length=92):
    """NAV-PVT, packed as u-blox's interface description has it. ``kinds`` are the first types of fix."""
    frames = []
    for count, k in enumerate(range(0, len(imu), 20)):
        now, kind = _moment(start + imu[k, 0]), kinds[min(count, len(kinds) - 1)]
        week_ms = round((start + imu[k, 0] + 18 - 315_964_800) % 604_800 * 1000)
        lat, lon, height = (round(x) for x in places[k] * [1e7, 1e7, 1e3])
        east, north, up = (round(1000 * x) for x in velocity[k])
        payload = struct.pack("<IH6BIi4B", week_ms, *now.timetuple()[:6], 7, 20, -1000, kind, 1, 0, 9)
        payload += struct.pack(
            "<4i2I5iI", lon, lat, height, height - 48_000, 500, 1000, north, east, -up, 0, 0, 250
        )
        frames += [ubx_frame(b"\x01\x07", payload.ljust(length, b"\0")), ubx_frame(b"\x02\x15", bytes(16))]
        if fine:
            finer = struct.pack("<4xI4i4b2I", week_ms, lon, lat, height, 0, 30, -20, 4, 0, 140, 100)
            frames.append(ubx_frame(b"\x01\x14", finer))
    return b"".join(frames)
