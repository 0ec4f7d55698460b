"""The policies that ship, and the one place where they are registered."""

from .ancillary import Ancillary
from .dapi import Dapi
from .detect_and_switch import DetectAndSwitch
from .economic import Economic
from .event_triggered import EventTriggered
from .interface import AgentPolicy, Policy
from .leader_following import LeaderFollowing
from .restore import Restore
from .resynchronise import Resynchronise

SHIPPED: dict[str, type[Policy]] = {
    "restore": Restore,
    "ancillary": Ancillary,
    "economic": Economic,
    "resynchronise": Resynchronise,
    "detect-and-switch": DetectAndSwitch,
}
SHIPPED_AGENT_POLICIES: dict[str, type[AgentPolicy]] = {
    "dapi": Dapi,
    "leader-following": LeaderFollowing,
    "event-triggered": EventTriggered,
}
