"""Loads. Each phase becomes a mix of constant power, constant current and constant impedance."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from .circuit import Circuit, Complexes, Element, leg_volts
from .inverters import add_inverter
from .layout import Layout
from .shunts import Leg, add_legs, shunt_ends

Mix = NDArray[np.float64]
"""The shares that follow the voltage with the exponents 0, 1 and 2."""
_IMPEDANCE = np.array([0.0, 0.0, 1.0])
_KINDS: tuple[tuple[str, dict[str, bool]], ...] = (
    ("power", {"constant_power": True, "each_phase": True}),
    ("current", {"constant_current": True, "each_phase": True}),
    ("impedance", {}),
)
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
"""The voltage exponents of P and Q, for each of OpenDSS's load models that has fixed ones."""
_CVR, _ZIP, _WITH_FIXED_Q = 4, 8, (6, 7)
_LOWEST = 0.72
"""In per unit. Near here the plant's own loads become impedances."""


def add_load(layout: Layout, load: Element) -> None:
    if load.number("kw") < 0:
        add_inverter(layout, load)
        return
    circuit, (ends, connected) = layout.circuit, shunt_ends(layout, load)
    if load.number("rneut") >= 0 and not load.is_delta and connected and ends[-1].letter:
        if circuit.loads_are_impedances:
            grounding = complex(load.number("rneut"), load.number("xneut"))
            layout.ground(f"{load.label}-grounding", ends[-1], grounding)
        else:
            layout.note("a load's rneut, which carries no current in OpenDSS's power flow", load)
    volts = leg_volts(load.number("kv"), load.phases, load.is_delta)
    incidence = np.zeros((len(ends), load.phases))
    for k, pair in enumerate(load.legs()):
        incidence[pair, k] = 1, -1
    across = circuit.voltages_at(load.terminals[0]) @ incidence
    is_solved = load.currents is not None and not any(load.terminals[0].opened)
    live = (abs(across) > 1e-3 * volts) & is_solved
    levels = np.where(live, abs(across) / volts, 1.0)
    is_impedance = circuit.loads_are_impedances or load.number("model") == 2
    lowest, highest = max(load.number("vminpu"), _LOWEST), load.number("vmaxpu")
    outside = live & ((levels <= lowest) | (levels > highest)) & (not is_impedance)

    nominal = _nominal_power(circuit, load)
    mixes = [
        (_IMPEDANCE, _IMPEDANCE) if is_impedance or out else _mixes(layout, load, level)
        for level, out in zip(levels, outside, strict=True)
    ]
    powers = np.array(
        [
            complex(nominal.real * _at(p, level), nominal.imag * _at(q, level))
            for (p, q), level in zip(mixes, levels, strict=True)
        ]
    )
    if live.any():
        powers[live] = _as_solved(
            load, incidence[:, live], across[live], powers[live], outside[live]
        )
    if outside.any():
        text = "outside vminpu and vmaxpu, so it is the impedance that draws the solved power"
        layout.note(text, load)
    if not (is_impedance or outside.all()):
        text = "vminpu and vmaxpu: in a run a load keeps its model at any voltage above 0.7 pu"
        layout.note(text, load)

    parts: dict[int, list[Leg]] = defaultdict(list)
    for (j, k), (p, q), power, level in zip(load.legs(), mixes, powers, levels, strict=True):
        watts, vars_ = max(power.real, 0) * p / _at(p, level), power.imag * q / _at(q, level)
        for n in np.flatnonzero(abs(watts) + abs(vars_) > 1e-9 * abs(power)).tolist():
            keys = {"power": watts[n], "reactive_power": vars_[n], "voltage": volts}
            parts[n].append((ends[j], ends[k], keys | _KINDS[n][1] | {"connected": connected}))
    for n, legs in parts.items():
        add_legs(layout, load, load.label + (f"-{_KINDS[n][0]}" if len(parts) > 1 else ""), legs)
    if not parts:
        layout.note("left out, as it draws nothing", load)


def _nominal_power(circuit: Circuit, load: Element) -> complex:
    """The nominal power of each phase."""
    factor = circuit.load_multiplier if load.properties["status"] == "variable" else 1.0
    of_q = 1.0 if load.number("model") in _WITH_FIXED_Q else factor
    return 1e3 * complex(factor * load.number("kw"), of_q * load.number("kvar")) / load.phases


def _at(mix: Mix, level: float) -> float:
    return float(mix @ level ** np.arange(3))


def _mixes(layout: Layout, load: Element, level: float) -> tuple[Mix, Mix]:
    """The shares of constant power, current and impedance, for P and for Q."""
    model = int(load.number("model"))
    if model == _ZIP:
        *shares, cut_off = load.numbers("zipv")
        p, q = np.array(shares[2::-1]), np.array(shares[:2:-1])
        if cut_off:
            layout.note("the voltage at which a ZIP load drops out", load)
        if min(p) >= 0 and _at(p, level) and _at(q, level):
            return p, q
        exponents = [
            _at(shares * np.arange(3), level) / (_at(shares, level) or 1) for shares in (p, q)
        ]
        sizes = [_at(p, level) or 1, _at(q, level) or 1]
    else:
        cvr = load.number("cvrwatts"), load.number("cvrvars")
        exponents = [*(cvr if model == _CVR else _EXPONENTS[model])]
        sizes = [level**exponent for exponent in exponents]
    if not set(exponents) <= {0, 1, 2}:
        text = "its voltage law is the nearest mix of P, I and Z, exact at the solved voltage"
        layout.note(text, load)
    p, q = (
        size * _nearest(exponent, level) for exponent, size in zip(exponents, sizes, strict=True)
    )
    return p, q


def _nearest(exponent: float, level: float) -> Mix:
    """The mix that is 1 at that voltage, and has that exponent's slope as far as it can."""
    shares = np.maximum(1 - abs(np.arange(3) - np.clip(exponent, 0, 2)), 0)
    return shares / level ** np.arange(3)


def _as_solved(
    load: Element, incidence: Mix, across: Complexes, powers: Complexes, outside: NDArray[np.bool_]
) -> Complexes:
    """The legs' powers, changed as little as gives OpenDSS's currents at the terminals.

    Those do not show a delta's circulating current, so the legs outside their band change first.
    """
    assert load.currents is not None
    rows = slice(None if load.is_delta else load.phases)
    currents = (powers / across).conj()
    for free in (outside, np.ones_like(outside)):
        missing = (load.currents - incidence @ currents)[rows]
        if free.any() and abs(missing).max() > 1e-6 * abs(load.currents).max():
            currents[free] += np.linalg.lstsq(incidence[rows][:, free], missing)[0]
    solved = across * currents.conj()
    real, imag = (power * (abs(power) > 1e-7 * abs(solved)) for power in (solved.real, solved.imag))
    return real + 1j * imag
