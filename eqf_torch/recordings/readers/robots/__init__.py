"""The logs that robots, autopilots and receivers write. Each reader gives the wanted streams of one file."""

from .autopilot import Autopilot
from .dataflash import DataFlash
from .nmea import nmea_streams
from .ros import bag_streams
from .rtklib import rtklib_streams
from .tlog import Tlog
from .ubx import ubx_streams
from .ulog import Ulog

AUTOPILOTS: dict[str, type[Autopilot]] = {"ulog": Ulog, "dataflash": DataFlash, "tlog": Tlog}
RECEIVERS = {"nmea": nmea_streams, "rtklib": rtklib_streams, "ubx": ubx_streams}
# Those with several topics, which the user may choose among.
READERS = {"ros": bag_streams} | {kind: log.read for kind, log in AUTOPILOTS.items()}
