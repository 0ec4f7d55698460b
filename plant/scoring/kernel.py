"""Adding one of the meters' points to the scores."""

import math
from typing import Any

from kappagrid.broker.mqtt.messages import READABLE_VOLTAGE
from kappagrid.compiler.cycle import POINTS
from kappagrid.compiler.jit import inline, kernel, routine
from kappagrid.compiler.vectors import abs2, ramp_value

from ..kernel import flows
from ..kernel.meters import DEAD, magnitude
from ..kernel.state import Circuit
from .state import SETTLED_HZ, SETTLED_PU, Scoreboard, Spell, Tally
from .tracks import follow_tracks

LOWEST_PU, HIGHEST_PU = 0.88, 1.1
_FAR = 1e9


@inline
def _visit(tally: Tally, visits: Any, value: float, band: float, number: int) -> None:
    """Keep what the settling time needs, although the value that a signal ends on is not known.

    The ranges of `visits` wrap around after twice the band. So a value that displaces one from
    another range is too far from it for both to be near the end's value.
    """
    if abs(value) < _FAR:
        visit = visits[math.floor(value * (len(visits) - 2) / (2.0 * band)) & (len(visits) - 1)]
        if abs(value - visit.value) > band:
            tally.unsettled = max(tally.unsettled, visit.until)
        visit.value, visit.until = value, number + 1


@inline
def _add(spell: Spell, value: float) -> None:
    spell.total += value
    spell.points += 1


@inline
def _end_mean(spell: Spell, number: int) -> None:
    spell.value = spell.total / spell.points if spell.points else math.nan
    spell.total, spell.points = 0.0, 0
    spell.length = spell.length + 1 if spell.value < spell.low or spell.value > spell.high else 0
    if spell.length > spell.longest:
        spell.longest, spell.until, spell.worst = spell.length, number, spell.value


@inline
def _score_buses(circuit: Circuit, board: Scoreboard, number: int) -> None:
    tally, count = board.tally[0], len(board.buses)
    tally.has_skipped = number < tally.spike_until and not tally.has_skipped
    voltages = board.voltages[number % len(board.voltages)]
    frequencies = board.frequencies[number % len(board.frequencies)]
    v_error = f_error = v_count = f_count = 0.0
    for n in range(count):
        bus, meter = board.buses[n], circuit.meters[n]
        if not tally.has_skipped:
            bus.voltage = magnitude(meter, circuit.voltages, n)
        v, f = bus.voltage, meter.frequency
        bus.voltage_sum += v - voltages[n]
        bus.level = bus.voltage_sum / len(board.voltages) if tally.ripples else v
        _add(board.bus_spells[n, 0], f == 0.0)
        if f != 0.0:
            _add(board.bus_spells[n, 1], v)
        if number >= bus.voltage_from:
            tally.voltage_min, tally.voltage_max = (
                min(tally.voltage_min, v),
                max(tally.voltage_max, v),
            )
            v_error, v_count = v_error + abs(v - 1.0), v_count + 1.0
            _visit(tally, board.visits[n], bus.level, SETTLED_PU, number)
        bus.frequency = math.nan
        if number >= bus.frequency_from and v > READABLE_VOLTAGE and f > 0.0:
            bus.frequency = f
            tally.nadir, tally.zenith = min(tally.nadir, f), max(tally.zenith, f)
            f_error, f_count = f_error + abs(f - tally.nominal), f_count + 1.0
            _visit(tally, board.visits[count + n], f, SETTLED_HZ, number)
            _add(board.bus_spells[n, 2], f)
            if abs(f - frequencies[n]) > bus.change:
                bus.change = abs(f - frequencies[n])
        voltages[n], frequencies[n] = v, bus.frequency
    tally.iae_v += tally.interval * v_error / max(v_count, 1.0)
    area = tally.interval * f_error / max(f_count, 1.0)
    tally.iae_f += area
    tally.itae_f += (number - 0.5) * tally.interval * area


@inline
def _score_rotors(circuit: Circuit, board: Scoreboard, number: int) -> None:
    earlier = board.frequencies[number % len(board.frequencies)][len(board.buses) :]
    for n in range(len(board.rotors)):
        rotor, slip = board.rotors[n], circuit.sources[n].speed / math.tau
        board.rotors[rotor.leader].pending += rotor.weight * (slip - earlier[n])
        earlier[n] = slip
    for n in range(len(board.rotors)):
        rotor = board.rotors[n]
        rotor.change, rotor.pending = max(rotor.change, abs(rotor.pending)), 0.0


@inline
def _count_unserved(circuit: Circuit, board: Scoreboard, number: int) -> None:
    clock, watts = circuit.clock[0], 0.0
    for n in range(len(board.wants)):
        want = board.wants[n]
        flow = circuit.flows[want.flow]
        bus = board.buses[flow.bus]
        # Under unbalance the vector may pass through zero, although two phases are sound.
        square = abs2(circuit.meters[flow.bus].phasor) if clock.unbalanced else bus.voltage**2
        is_served = flow.on and bus.live and square >= DEAD**2
        if is_served and not clock.unbalanced:
            continue
        wanted = want.watts
        if want.demand >= 0:
            wanted *= ramp_value(circuit.demands[want.demand].profile, clock.step)
        # A load may be on the one phase that is dead.
        if not is_served or abs(flows.mean(circuit, number, want.flow, flows.P)) < DEAD**2 * wanted:
            watts += wanted
    board.tally[0].unserved += board.tally[0].interval * watts


@routine
def _add_loadings(circuit: Circuit, board: Scoreboard, number: int) -> None:
    """Below the lowest normal voltage it is the current that counts.

    A machine is as loaded as its worst phase. An inverter's own limit looks after its phases.
    """
    for n in range(len(board.loadings)):
        if n < len(circuit.bridges):
            p, q = flows.mean(circuit, number, n, flows.P), flows.mean(circuit, number, n, flows.Q)
            v = max(flows.mean(circuit, number, n, flows.V), 1e-3)
            at_one_pu = math.sqrt(p * p + q * q) / v
        else:
            meter = circuit.meters[circuit.flows[n].bus]
            v = math.sqrt(abs2(meter.phasor))
            current = flows.largest_current(circuit, number, n)
            at_one_pu = 3 / math.sqrt(2) * current / meter.per_unit
        _add(board.loadings[n], at_one_pu * max(v, LOWEST_PU) / board.ratings[n])


@routine
def _end_means(board: Scoreboard, number: int) -> None:
    for n in range(len(board.buses)):
        for k in range(3):
            _end_mean(board.bus_spells[n, k], number)
    for n in range(len(board.loadings)):
        _end_mean(board.loadings[n], number)


@kernel
def score(circuit: Circuit, board: Scoreboard) -> None:
    """Take the point that the meters have just completed."""
    number = circuit.clock[0].sampler.count - 1
    _score_buses(circuit, board, number)
    _score_rotors(circuit, board, number)
    _count_unserved(circuit, board, number)
    follow_tracks(circuit, board, number)
    if number % POINTS == 0:
        _add_loadings(circuit, board, number)
    if number % board.tally[0].span == 0:
        _end_means(board, number)
