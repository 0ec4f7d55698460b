"""The layout of a controller's memory.

First come its port's offsets in the sample buffers' arrays, and the bytes of its block. Then follow
the fields of `Controller`, the slots around the law, and the law's own.
"""

from collections import namedtuple
from typing import Any

import numpy as np

from kappagrid.compiler.tracing import memory
from kappagrid.law import Inputs
from kappagrid.marks import GIVEN, Given, Variable

from .code_pointers import ARRAYS
from .record import Controller

STRIDE = len(ARRAYS)
REFINEMENTS = 4
"""How often a law's `refine` follows its `reset` at a start."""
SUMS = {"sum_abs2": 0.0, "sum_square": 0j, "sum_omega": 0.0}
"""What each sample adds to for protection, as it is when a window begins."""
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
    **SUMS,
    # Results.
    "modulation": 0j,
    "not_finite": False,  # the law gave such a number
    "held": False,  # the current limit cuts the set-point that the law follows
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


def _flattened(dtype: np.dtype[Any], name: str = "") -> dict[str, Any]:
    """A value of each field's kind, by names such as `averages.points.3.power`."""
    if dtype.shape:
        parts = dict.fromkeys(map(str, range(dtype.shape[0])), dtype.base)
    elif dtype.names:
        parts = {field: dtype[field] for field in dtype.names}
    else:
        return {name[1:]: np.zeros((), dtype).item()}
    return {
        k: v for key, part in parts.items() for k, v in _flattened(part, f"{name}.{key}").items()
    }


SUPERVISION = _flattened(Controller.dtype)
LAW_KINDS = AROUND | Inputs._field_defaults | memory.RESULTS
KINDS = SUPERVISION | LAW_KINDS
"""A value of each slot's kind."""
GIVEN_SLOTS = {".".join(path): mark for path, mark in Controller.fields if isinstance(mark, Given)}
"""What commands and slow logic have set."""
GIVEN_SLOTS |= dict.fromkeys(("running", "omega_offset", "voltage_offset"), GIVEN)
GIVEN_SLOTS |= dict.fromkeys(("kappa_v", "kappa_theta"), Given("siemens"))
_OUTER, LAW = memory.lay_out(SUPERVISION | AROUND, STRIDE + 1)
SLOTS = _OUTER | {name: LAW + slot for name, slot in (memory.INPUTS | memory.OUTPUTS).items()}
_IN_KERNELS = {name: SLOTS[name] for name in LAW_KINDS} | {
    name.replace(".", "_"): SLOTS[name] for name in ("step", "soc", "due", "restart.is_due")
}
SLOT: Any = namedtuple("Slot", _IN_KERNELS)(**_IN_KERNELS)
"""Some of the same, as kernels can read them."""
FIRST_STATE = LAW + memory.FIRST_STATE
SLOW = {*range(SLOT.current, SLOT.power + 2), *(LAW + slot for slot in memory.SLOW)}
