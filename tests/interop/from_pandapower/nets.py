"""Small pandapower networks, and the comparison of their imports with pandapower."""

import copy
import math
from functools import cache

import numpy as np
import pandapower as pp

import kappagrid
from kappagrid.interop.importing.import_result import Imported
from kappagrid.interop.importing.pandapower.reader import convert
from kappagrid.interop.importing.voltage_check import steady_voltages

GRID = {"s_sc_max_mva": 500, "rx_max": 0.1, "x0x_max": 1.5, "r0x0_max": 0.2}
ZERO = {
    "vk0_percent": 6,
    "vkr0_percent": 1,
    "mag0_percent": 1e7,
    "mag0_rx": 0,
    "si0_hv_partial": 0.9,
}
LINE = {"r0_ohm_per_km": 1.2, "x0_ohm_per_km": 0.5, "c0_nf_per_km": 170}
_empty = cache(pp.create_empty_network)


def network(kv=20, **grid):
    """Bus 0, with a grid."""
    net = copy.deepcopy(_empty())
    pp.create_ext_grid(net, pp.create_bus(net, kv), **grid)
    return net


def cable(net, start=0, end=None, km=5.0, **keys):
    """Returns the far bus, which is new unless it is given."""
    end = pp.create_bus(net, net.bus.vn_kv[start]) if end is None else end
    values = {"r_ohm_per_km": 0.3, "x_ohm_per_km": 0.13, "c_nf_per_km": 250, "max_i_ka": 1}
    pp.create_line_from_parameters(net, start, end, km, **values | keys)
    return end


def transformer(net, start=0, kv=0.4, mva=0.63, **keys):
    """Returns the new bus on its low side."""
    end = pp.create_bus(net, kv)
    values = {"vn_hv_kv": net.bus.vn_kv[start], "vn_lv_kv": kv, "vkr_percent": 1, "vk_percent": 6}
    values |= {"pfe_kw": 0, "i0_percent": 0}
    pp.create_transformer_from_parameters(net, start, end, mva, **values | keys)
    return end


def carry(net, constant_impedance=False, **keys):
    """The import, and its scenario with these keys added."""
    imported = convert(copy.deepcopy(net), constant_impedance, Imported("pandapower"))
    data = {key: value for key, value in imported.scenario.items() if value}
    return imported, kappagrid.load({"format": 2, "duration": 0.1} | data | keys)


def noted(imported, words):
    """The names under the notes with these words."""
    return [name for note in imported.notes if words in note.text for name in note.names]


def differences(net, scenario, three_phase=False):
    """At each bus, in per unit, from a power flow that the importer had no hand in."""
    (pp.runpp_3ph if three_phase else pp.runpp)(net, numba=False, calculate_voltage_angles=True)
    ours, found = steady_voltages(scenario)[0], []
    for bus, scenario_bus in zip(net.bus.index, scenario.buses, strict=False):
        row, errors = (net.res_bus_3ph if three_phase else net.res_bus).loc[bus], []
        for n, letter in enumerate("abc"):
            key, lag = (f"{letter}_", 0) if three_phase else ("", 120 * n)
            theirs = row[f"vm_{key}pu"] * np.exp(1j * np.radians(row[f"va_{key}degree"] - lag))
            mine = ours[scenario_bus.name][letter] * math.sqrt(3) / scenario_bus.voltage
            errors.append(abs(mine - np.nan_to_num(theirs)))
        found.append(max(errors))
    return np.array(found)
