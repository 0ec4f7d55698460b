"""A switched bridge in open loop, against ngspice, which finds every current zero."""

import cmath
import math

import numpy as np
import pytest
from feeders import A, E, W, network
from helpers import simulate

import kappagrid

CARRIER, DC, PEAK = 1e4, 800.0, E * math.sqrt(2)
FILTER = {"inductance": 2e-3, "resistance": 0.05, "capacitance": 1e-5, "damping_resistance": 3.0}
LINE = {"inductance": 1e-3, "resistance": 0.05, "core_loss": 0}
LOAD, SETTLING, DURATION = 20.0, 0.003, 0.01
WIRES = {"three wires": {}, "four wires": {"neutral": True}, "single-phase": {"phases": "a"}}


class Fixed(kappagrid.ControlLaw):
    serves_single_phase = forms_grid = True

    def step(self, x, now):
        return self.unit.v0 + 0j, 0.0


def bridge_phasor():
    """An island starts with its first capacitor's voltage at the angle 0."""
    capacitor = complex(FILTER["damping_resistance"], -1 / (W * FILTER["capacitance"]))
    outer = complex(LOAD + LINE["resistance"], W * LINE["inductance"])
    coil = complex(FILTER["resistance"], W * FILTER["inductance"])
    return cmath.rect(PEAK, cmath.phase(1 + coil * (1 / capacitor + 1 / outer)))


def leg(name, depth, dead_time):
    """Its gate is 1 or -1 for the switch that is on, and 0 while the diodes decide."""
    middles = (np.arange(round((SETTLING + DURATION) * CARRIER) + 1) + 0.5) / CARRIER
    halves = (1 + (depth * np.exp(1j * W * (middles - SETTLING))).real) / (4 * CARRIER)
    yield f"vgate{name} gate{name} 0 pwl(0 -1"
    for middle, half in zip(middles, halves, strict=True):
        for side in (-1, 1):
            off, on = middle + side * half, middle + side * half + dead_time
            idle = f"{off + 1e-9} 0 {on - 1e-9} 0" if dead_time else ""
            yield f"+ {off - 1e-9} {side} {idle} {on + 1e-9} {-side}"
    yield "+ )"
    gate, diodes = f"v(gate{name})", f"-i(vleg{name}) / (abs(i(vleg{name})) + 1e-4)"
    yield f"bleg{name} rail{name} middle v = {DC / 2} * ({gate} + (1 - abs({gate})) * ({diodes}))"
    yield f"vleg{name} rail{name} leg{name} 0"


def netlist(wires, dead_time):
    """The filter's star is the ground, and the DC link's midpoint floats if it has no wire."""
    depth = bridge_phasor() / (DC / 2)
    if wires == "single-phase":
        depth /= 2
        yield from leg("back", -depth, dead_time)
        yield "vreturn legback 0 0"
    else:
        yield f"rmiddle middle 0 {1e-6 if wires == 'four wires' else 1e6}"
    for p, turn in zip(WIRES[wires].get("phases", "abc"), A, strict=False):
        yield from leg(p, depth * turn, dead_time)
        yield f"lf{p} leg{p} f{p} {FILTER['inductance']}"
        yield f"rf{p} f{p} cap{p} {FILTER['resistance']}"
        yield f"rc{p} cap{p} c{p} {FILTER['damping_resistance']}"
        yield f"cc{p} c{p} 0 {FILTER['capacitance']}"
        yield f"lg{p} cap{p} g{p} {LINE['inductance']}"
        yield f"rg{p} g{p} 0 {LINE['resistance'] + LOAD}"


def ripple(wave, rows):
    """What is left without the mean over the carrier's period around each row."""
    window = np.r_[0.5, np.ones(rows - 1), 0.5] / rows
    return wave[rows // 2 : -rows // 2] - np.convolve(wave, window, "valid")


@pytest.mark.parametrize("dead_time", [0, 2e-6])
@pytest.mark.parametrize("wires", WIRES)
def test_the_ripple_agrees_with_ngspice_within_one_per_cent_of_its_own_peak(
    ngspice, wires, dead_time
):
    unit = {"name": "inv", "bus": "a", "rating": 1e4, "control": {"type": "fixed"}}
    unit |= {"filter": FILTER, "line": LINE, "dc_voltage": DC, "current_limit": 5} | WIRES[wires]
    scenario = network(
        buses=["a"],
        grid=None,
        inverters=[unit | {"switching": {"frequency": CARRIER, "dead_time": dead_time}}],
        loads=[{"name": "load", "bus": "a", "resistance": LOAD}],
        duration=DURATION,
        record={"every": 5e-6, "waveforms": True},
    )
    result = simulate(kappagrid.load(scenario, laws={"fixed": Fixed}))
    probes = {"inv.bridge_ia": "i(lfa)", "inv.ia": "i(lga)", "inv.va": "v(capa)"}
    cards, tolerances = [*netlist(wires, dead_time)], "reltol=1e-6 abstol=1e-6 vntol=1e-3 trtol=1"
    reference = ngspice.solve(cards, probes, DURATION, 2e-6, SETTLING, tolerances)
    shares = {}
    for name in probes:
        expected = ripple(reference.at(name, result.t), 20)
        shares[name] = abs(ripple(result[name], 20) - expected).max() / abs(expected).max()
    print({name: f"{share:.3%} of the ripple" for name, share in shares.items()})
    assert reference.worst(result) < 0.01
    assert shares["inv.bridge_ia"] < 0.01
