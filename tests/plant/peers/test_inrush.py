"""A saturating transformer is switched onto a weak grid, against ngspice.

There each limb is two ideal windings on one core, whose flux is the integral of its voltage.
"""

import math

import numpy as np
import pytest
from feeders import W, network
from helpers import simulate

HIGH, LOW, RATING = 20e3, 400.0, 250e3
GRID = {"bus": "mv", "resistance": 8.0, "inductance": 0.08}
LEAKAGE = {"resistance": 0.012, "reactance": 0.05}
CORE = {"current": 0.01, "loss": 0.003, "knee": 1.15, "saturated_reactance": 0.1, "position": 0.4}
LOAD, CLOSING, DURATION = 6.0, 0.015, 0.095
STAR, DELTA = ("an", "bn", "cn"), ("ab", "bc", "ca")
UNITS = {
    "single-phase": ({"conductors": "an"}, STAR[:1], STAR[:1], 0.6),
    "Dyn11": ({"connection": "Dyn11"}, DELTA, STAR, [0.6, -0.1, -0.5]),
    "YNd1": ({"connection": "YNd1"}, STAR, DELTA, [0.6, -0.1, -0.5]),
    "YNyn0": ({"connection": "YNyn0"}, STAR, STAR, [0.6, -0.1, -0.5]),
}
"""The keys, each limb's two windings, and its residual flux."""


def limb(n, windings, count, residual):
    """The core's voltage and current are in per unit of the limb's rated peak values."""
    shares = CORE["position"], 1 - CORE["position"]
    for side, ends, line, share in zip(("mv", "lv"), windings, (HIGH, LOW), shares, strict=True):
        volts = line / math.sqrt(3) if "n" in ends else line
        ohms, peak, coil = share * count * volts**2 / RATING, volts * math.sqrt(2), f"{side}{n}"
        start, end = ("0" if letter == "n" else side + letter for letter in ends)
        yield f"v{coil} {start} {coil}1 0"
        yield f"r{coil} {coil}1 {coil}2 {LEAKAGE['resistance'] * ohms}"
        yield f"l{coil} {coil}2 {coil}3 {LEAKAGE['reactance'] * ohms / W}"
        yield f"e{coil} {coil}3 {end} core{n} 0 {peak}"
        yield f"f{coil} 0 core{n} v{coil} {peak * count / (2 * RATING)}"
    flux, slope = f"v(flux{n})", math.sqrt(CORE["current"] ** 2 - CORE["loss"] ** 2)
    beyond = f"(uramp({flux} - {CORE['knee']}) - uramp(-{flux} - {CORE['knee']}))"
    steeper = 1 / CORE["saturated_reactance"] - slope
    yield f"gflux{n} 0 flux{n} core{n} 0 {W}"
    yield f"cflux{n} flux{n} 0 1 ic={residual}"
    yield f"bcore{n} core{n} 0 i = {slope} * {flux} + {steeper} * {beyond}"
    yield f"rcore{n} core{n} 0 {1 / CORE['loss']}"


def netlist(near, far, residuals):
    """Its clock starts as the breaker closes."""
    for n, p in enumerate("abc"):
        angle = 90 - 120 * n + math.degrees(W * CLOSING)
        yield f"vg{p} e{p} 0 sin(0 {HIGH * math.sqrt(2 / 3)} 50 0 0 {angle})"
        yield f"rg{p} e{p} g{p} {GRID['resistance']}"
        yield f"lg{p} g{p} mv{p} {GRID['inductance']}"
        yield f"rload{p} lv{p} 0 {LOAD}"
    for n, windings in enumerate(zip(near, far, strict=True)):
        yield from limb(n, windings, len(near), residuals[n] if len(near) > 1 else residuals)


@pytest.mark.parametrize("kind", UNITS)
def test_inrush_agrees_with_ngspice_within_one_per_cent_of_peak(ngspice, kind):
    keys, near, far, residual = UNITS[kind]
    phases = "abc"[: len(near)]
    transformer = {"name": "t", "from": "mv", "to": "lv", "rating": RATING, "connected": False}
    transformer |= keys | LEAKAGE | {"magnetising": CORE | {"residual_flux": residual}}
    result = simulate(
        network(
            buses=[{"name": "mv", "voltage": HIGH}, "lv"],
            grid=GRID,
            transformers=[transformer],
            loads=[{"name": "load", "bus": "lv", "resistance": LOAD}],
            events=[{"at": CLOSING, "close": "t"}],
            duration=DURATION,
            record={"every": 2e-5, "waveforms": True},
        )
    )
    probes = {f"t.from_i{p}": f"i(lg{p})" for p in phases}
    probes |= {f"lv.v{p}": f"v(lv{p})" for p in phases}
    cards = [*netlist(near, far, residual)]
    reference = ngspice.solve(cards, probes, DURATION, 2e-6, settling=-CLOSING)
    rated = RATING / len(near) / (HIGH / math.sqrt(3)) * math.sqrt(2)
    assert abs(reference.signals["t.from_ia"]).max() > rated
    voltages = [name for name in probes if name.startswith("lv")]
    errors = {name: error[result.t > CLOSING] for name, error in reference.errors(result).items()}
    print(
        {name: f"{error.max():.3%} {(error > 0.01).mean():.2%}" for name, error in errors.items()}
    )
    assert max(error.max() for name, error in errors.items() if name not in voltages) < 0.01
    for name in voltages:
        # At each knee the voltage jumps within a step. Its integral, the flux, does not.
        flux = np.cumsum(result[name] - reference.at(name, result.t) * (result.t > CLOSING))
        assert abs(flux).max() * 2e-5 < 0.01 * LOW * math.sqrt(2 / 3) / W


def test_the_voltage_has_no_spike_where_a_core_leaves_saturation():
    """With no load the winding shows a share of the grid's voltage, and never more than that."""
    transformer = {"name": "t", "from": "a", "to": "b", "rating": RATING, "connected": False}
    transformer |= {"conductors": "an", "magnetising": CORE | {"residual_flux": 0.8}}
    load = {"name": "load", "bus": "b", "resistance": LOAD}
    scenario = network(transformers=[transformer], loads=[load], duration=0.1)
    scenario |= {
        "grid": {"bus": "a", "inductance": 1e-4},
        "events": [{"at": CLOSING, "close": "t"}],
    }
    result = simulate(scenario, {"record.every": 2e-5})
    rows = result.t > CLOSING + 1e-3
    source = LOW * math.sqrt(2 / 3) * np.cos(W * result.t)
    assert abs(result["t.from_ia"]).max() > RATING / LOW
    assert (abs(result["b.va"]) - abs(source))[rows].max() < 0.03 * source.max()
