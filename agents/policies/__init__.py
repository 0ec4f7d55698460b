"""The policies that ship, and the one place where they are registered."""

from .ancillary import Ancillary
from .base import Policy
from .dapi import Dapi
from .detect_and_switch import DetectAndSwitch
from .economic import Economic
from .restore import Restore
from .resynchronise import Resynchronise

SHIPPED: dict[str, type[Policy]] = {
    "restore": Restore,
    "dapi": Dapi,
    "ancillary": Ancillary,
    "economic": Economic,
    "resynchronise": Resynchronise,
    "detect-and-switch": DetectAndSwitch,
}
