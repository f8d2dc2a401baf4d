"""The logs that robots, autopilots and receivers write. Each reader gives the wanted streams of one file."""

from .dataflash import dataflash_streams
from .nmea import nmea_streams
from .ros import bag_streams
from .rtklib import rtklib_streams
from .ulog import ulog_streams

READERS = {
    "ros": bag_streams,
    "ulog": ulog_streams,
    "dataflash": dataflash_streams,
    "nmea": nmea_streams,
    "rtklib": rtklib_streams,
}
