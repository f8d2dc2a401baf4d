"""Bags of any messages, each given by only the fields that matter."""

import sqlite3
from contextlib import closing

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from eqf_torch.recordings import read_recording
from eqf_torch.recordings.readers.fields import Source
from eqf_torch.recordings.readers.fields.source import QUANTITIES
from tests.recordings.robots import START

OWN_TYPES = {
    "survey/msg/Prism": "float64 east\nfloat64 north\nfloat32 up",
    "survey/msg/Station": "std_msgs/Header header\nstring name\nsurvey/Prism prism\nfloat64[2] sd\n"
    "survey/Prism[] others\nbool locked",
    "survey/msg/Range": "builtin_interfaces/Time stamp\nint32 millimetres",
    "gps_msgs/msg/GPSStatus": "int16 status",
    "gps_msgs/msg/GPSFix": "std_msgs/Header header\ngps_msgs/GPSStatus status\n"
    + "".join(f"float64 {x}\n" for x in ("latitude", "longitude", "altitude", "track", "speed", "climb"))
    + "float64 err_speed\nfloat64 err_climb\nfloat64[9] position_covariance\nuint8 position_covariance_type",
}
STORES = {True: get_typestore(Stores.ROS1_NOETIC), False: get_typestore(Stores.ROS2_HUMBLE)}
for store in STORES.values():
    for kind, text in OWN_TYPES.items():
        store.register(get_types_from_msg(text, kind))
STORES[True].register(
    get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
)


def source(place, quantity=None, name="sensor", size=1, accuracy=()):
    size = len(QUANTITIES[quantity]) if quantity else size
    place = tuple(place) if isinstance(place, list) else place
    return Source(name, f"sensors.{name}.from", place, quantity, size, tuple(accuracy))


def read(path, motion, *sensors, **options):
    return read_recording(path, sources=(motion, sensors), **options)


def stamp(time):
    return divmod(START * 10**9 + round(time * 1e9), 10**9)


def header(time, frame="link"):
    return {"stamp": stamp(time), "frame_id": frame}


def write_bag(path, messages, late=0.003):
    """``messages`` are a time, a topic, a type and its fields. The form goes by the name, as in ``robots.bag``.

    Each has a header at its time unless it is given one, and arrives ``late``.
    """
    old, connections = path.suffix == ".bag", {}
    store = STORES[old]
    plugin = rosbag2.StoragePlugin.MCAP if path.name == "mcap" else rosbag2.StoragePlugin.SQLITE3
    with rosbag1.Writer(path) if old else rosbag2.Writer(path, version=9, storage_plugin=plugin) as writer:
        for time, topic, kind, fields in sorted(messages, key=lambda message: message[0]):
            kind = kind.replace("/", "/msg/")
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            message = _made(store, kind, {"header": header(time)} | fields)
            data = (store.serialize_ros1 if old else store.serialize_cdr)(message, kind)
            writer.write(connections[topic], START * 10**9 + round(time * 1e9) + round(late * 1e9), data)
    return path


def without_definitions(folder):
    """The storage of an SQLite bag, as ROS 2 wrote it before Iron."""
    file = next(folder.glob("*.db3"))
    with closing(sqlite3.connect(file)) as base, base:
        base.execute("DROP TABLE message_definitions")
        base.execute("UPDATE schema SET schema_version = 3")
    return file


def _made(store, kind, given):
    """A message from its fields by name or in order, with zeros for the rest."""
    fields = store.fielddefs[kind][1]
    if not isinstance(given, dict):
        given = {name: value for (name, _), value in zip(fields, given, strict=True)}
    return store.types[kind](**{name: _value(store, *node, given.get(name)) for name, node in fields})


def _value(store, node, detail, given):
    if node.name == "NAME":
        return _made(store, detail, {} if given is None else given)
    if node.name == "BASE":
        return given if given is not None else "" if detail[0] == "string" else 0
    (inner, kind), size = detail
    if inner.name == "NAME":
        return [_made(store, kind, one) for one in given or ()]
    return np.asarray(np.zeros(size) if given is None else given, kind[0]).ravel()
