"""The fingerprint that release 0.1.0 gives a scenario. Agents of protocol 1 may present it."""

import hashlib
from typing import Any

from pydantic_core import to_json

from .base import Model
from .inverters.control import Control
from .scenario import Scenario

_SOURCE = "name bus connected grounded droop governor_time damping"
_CHANNEL = "delay jitter distribution trace loss burst reorder duplicate outages"
_KEYS = {
    "Secondary": "policy period parameters timeout",
    "Communication": f"{_CHANNEL} links partitions",
    "Record": "every waveforms",
    "Outage": "at duration",
    "Partition": "at duration members",
    "Scenario": "format name description duration step seed start system record buses grid "
    "generators lines transformers loads inverters secondary communication events",
    "Inverter": "name bus rating filter line mode kappa_v kappa_theta support setpoint control "
    "current_limit dc_voltage pv battery protection commands black_start_ramp connected",
    "Filter": "inductance resistance capacitance",
    "OutputLine": "inductance resistance",
    "Battery": "capacity power soc min_soc max_soc",
    "unified": "type design_line inertia_bandwidth inertia_damping d_bandwidth q_bandwidth lead "
    "voltage_zero angle_zero passband_edge frequency_filter shaping_filter shaping "
    "current_feedforward transient_damping setpoint_correction damping_resistance "
    "damping_washout resonant notch",
    "droop": "type p_droop q_droop power_filter voltage_pi current_pi current_feedforward",
    "pll": "type pll_bandwidth pll_damping current_pi",
    "SyncCheck": "voltage frequency angle",
    "Bus": "name voltage",
    "Line": "name start end resistance inductance capacitance connected",
    "Transformer": "name start end rating reactance resistance connection ratio connected",
    "Load": "name bus resistance inductance capacitance power reactive_power phases connection "
    "constant_power response_time profile connected",
    "SetSource": "at set voltage frequency ramp phase_jump harmonics",
    "Grid": f"{_SOURCE} resistance inductance voltage frequency harmonics inertia rating",
    "Generator": f"{_SOURCE} rating power voltage inertia resistance inductance",
}
"""That release's keys of each section that has gained some since."""


def _old_keys(value: object) -> Any:
    if isinstance(value, list) and value and isinstance(value[0], Model):
        return dict(enumerate(map(_old_keys, value)))
    if not isinstance(value, Model):
        return True
    section = value.type if isinstance(value, Control) else type(value).__name__
    keys = _KEYS.get(section, "").split() or type(value).model_fields
    return {key: _old_keys(getattr(value, key, None)) for key in keys}


def first_fingerprint(scenario: Scenario) -> str:
    data = scenario.model_dump(mode="json", include=_old_keys(scenario))
    for unit in data["inverters"]:
        order = _KEYS.get((control := unit["control"])["type"], "").split()
        unit["control"] = {key: control[key] for key in order if key in control}
    return hashlib.sha256(to_json(data)).hexdigest()[:16]
