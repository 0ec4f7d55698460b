"""What an operator would not accept in a run, whatever its verdict. See `docs/results.md`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kappagrid.broker.fastlink.control import LastState
from kappagrid.errors import first_few
from kappagrid.plant import final_state
from kappagrid.plant.kernel.meters import DEAD
from kappagrid.plant.scoring.board import MOST_LOADING, Board
from kappagrid.plant.scoring.keeper import ScoreKeeper
from kappagrid.plant.scoring.readout import LASTING, excursions, when_words


class Violation(NamedTuple):
    kind: str
    parts: list[str]
    text: str


def _outside(kind: str, unit: str, spell: Any, out: dict[str, tuple[float, str, str]]) -> Violation:
    """`out` has each bus's value, who has that, and when."""
    low, high = spell["low"], spell["high"]
    value, who, when = max(out.values(), key=lambda entry: abs(entry[0] - (low + high) / 2))
    text = f"{who} is at {value:.3f} {unit} {when}, outside {low:g} to {high:g} {unit}"
    return Violation(
        kind, list(out), text + f", and {len(out) - 1} more outside it" * (len(out) > 1)
    )


def _of_buses(board: Board) -> Iterator[Violation]:
    plant, (dead, voltage, frequency) = board.plant, np.transpose(board.arrays.bus_spells)
    names = [bus.name for bus in plant.scenario.buses]
    buses = board.arrays.buses
    ends_dead = plant.circuit.meters["frequency"][: len(names)] == 0
    ends_dead |= ~buses["live"] & (buses["voltage"] < DEAD)
    for kind, unit, spells in (("voltage", "pu", voltage), ("frequency", "Hz", frequency)):
        found = excursions(board, spells, lambda is_out: is_out & ~ends_dead)
        out = {names[n]: (value, f"bus '{names[n]}'", when) for n, value, when in found}
        for name, values in final_state.phase_voltages(plant).items() if spells is voltage else ():
            value, letter = max(
                zip(values, "abc", strict=True), key=lambda pair: abs(pair[0] - 0.99)
            )
            if not spells["low"][0] <= value <= spells["high"][0]:
                out[name] = value, f"phase {letter} of bus '{name}'", "at the end"
        if out:
            yield _outside(kind, unit, spells[0], out)
    by_time: dict[str, list[str]] = {}
    for n, _, when in excursions(board, dead, lambda _: ends_dead):
        by_time.setdefault(when, []).append(names[n])
    for when, bus_names in by_time.items():
        listed = first_few(bus_names, quoted=True)
        who = f"buses {listed} are" if bus_names[1:] else f"bus {listed} is"
        yield Violation("dead bus", bus_names, f"{who} dead {when}")


def _of_trips(scores: ScoreKeeper) -> Iterator[Violation]:
    plant = scores.plant
    for name, trip in scores.trips.first.items():
        bridge = plant.parts[name].bridge
        runs = plant.is_closed(name) if bridge is None else plant.circuit.bridges["running"][bridge]
        again = f", {trip['count']} times in all" if trip["count"] > 1 else ""
        state = "runs again" if runs else "is off at the end"
        text = f"'{name}' was tripped by {trip['cause']} at {trip['at']:g} s{again}, and {state}"
        yield Violation("trip", [name], text)


def _of_overloads(board: Board, agents: list[LastState], failing: bool) -> Iterator[Violation]:
    plant, names = board.plant, list(board.plant.parts)
    shares = [
        (names[n], share, when) for n, share, when in excursions(board, board.arrays.loadings)
    ]
    shares += [(name, share, "at the end") for name, share in final_state.loadings(plant).items()]
    for name, share, when in shares:
        if share > MOST_LOADING:
            yield Violation(
                "overload", [name], f"'{name}' carries {share:.0%} of its rating {when}"
            )
    for name, verb in final_state.exhausted(plant, agents).items() if failing else ():
        yield Violation("overload", [name], f"'{name}' is asked to {verb} more power than it can")
    for name, text in final_state.troubles(plant).items():
        yield Violation("overload", [name], f"'{name}' {text}")


def _of_limits(agents: list[LastState]) -> Iterator[Violation]:
    for agent in agents:
        texts = [
            f"{held.what} {when_words(held.seconds, held.until)}"
            for held in agent.saturated
            if held.until is None or held.seconds > LASTING
        ]
        if texts:
            yield Violation("saturated", [agent.name], f"'{agent.name}': {'; '.join(texts)}")


def find_violations(
    scores: ScoreKeeper, agents: list[LastState], failing: bool
) -> list[dict[str, Any]]:
    """A source at its limit is normal, and is named only in a run that is `failing`."""
    found = [*_of_trips(scores), *_of_buses(scores.board)]
    found += [*_of_overloads(scores.board, agents, failing), *_of_limits(agents)]
    found += [
        Violation("no closing", [name], f"'{name}' never closed, as its sync_check was not met")
        for name in scores.plant.armed
    ]
    return [violation._asdict() for violation in found]
