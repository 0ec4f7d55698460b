"""The layout of a controller's memory: the slots around the law, and then the law's own."""

from collections import namedtuple
from typing import Any

from kappagrid.law import Inputs
from kappagrid.marks import Variable
from kappagrid.tracing import memory

AROUND: dict[str, Any] = {
    # From the plant, in the stationary frame.
    "sampled_i_l": 0j,
    "sampled_v_c": 0j,
    "sampled_i_g": 0j,
    "p_max": 0.0,
    "p_min": 0.0,
    # From the agent. The set-point is the sum of a current and a power.
    "current": 0j,
    "power": 0j,
    "running": False,
    # States.
    "frame": 0j,  # exp(jθ)
    "dc_power": 0.0,  # the bridge's, low-passed
    "dc_integral": 0.0,
    "dc_curtailed": 0.0,  # W by which the set-point is lowered
    # Results.
    "modulation": 0j,
    "failed": False,  # the law gave a number that is not finite
    "held": False,  # the current limit cuts the set-point that the law follows
    "bridge_power": 0.0,
    "shortfall": 0.0,  # W by which the curtailment misses its steady value
}
_CURTAILING = Variable(
    "The loop that lowers the power when the DC source is at its limit",
    name="curtailed",
    when=("curtailed",),
)
VARIABLES = {
    "frame": Variable("The angle of the controller's frame", "angle", name="theta"),
    "v_filtered": Variable("The filtered voltage, which turns a power set-point into a current"),
    **dict.fromkeys(("dc_curtailed", "dc_integral", "dc_power"), _CURTAILING),
}
"""The slots that are states of a running controller, beside those of its law."""
_AROUND, LAW = memory.lay_out(AROUND, 0)
KINDS = AROUND | Inputs._field_defaults | memory.RESULTS
"""A value of each slot's kind."""
SLOTS = _AROUND | {name: LAW + slot for name, slot in (memory.INPUTS | memory.OUTPUTS).items()}
SLOT: Any = namedtuple("Slot", SLOTS)(**SLOTS)
"""The same, as kernels can read it."""
FIRST_STATE = LAW + memory.FIRST_STATE
SLOW = {*range(SLOT.current, SLOT.power + 2), *(LAW + slot for slot in memory.SLOW)}
