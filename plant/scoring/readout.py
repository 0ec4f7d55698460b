"""What the verdict and the violations need from the scoreboard, at the end of a run."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kappagrid.broker.fastlink.control import LastState
from kappagrid.compiler.jit import Array

from .board import MEAN_TIME, Board
from .state import SETTLED_PU
from .tracks import FEWEST_TURNS, UNEVEN

LASTING = 2.0
"""Seconds. Before the end of the run, a shorter spell is a transient and no violation."""
_TURNS_OF_A_STEP = 5
_MOST_GAIN = 1000
"""A profile that moves by the smallest unit's rating moves no signal by more times its `calm`."""


class History(NamedTuple):
    """The voltages of `buses`, their frequencies, and the powers of the inverters on them."""

    buses: list[str]
    names: list[str]
    calm: Array
    """How far each may move in a settled run."""
    low: Array
    high: Array
    mean: Array
    """[slot, signal], since the last event."""
    slot: float
    """In seconds."""
    last: Array
    swings: Array
    """Whether each ends in a train of swings that the profiles do not explain."""
    swung: Array
    """Whether that train is older than the last event, and no whole swing has passed since."""
    rings: bool
    """Whether a voltage jumps about from point to point, as in an oscillation of kilohertz."""


def _swing(board: Board, tracks: Array, spacing: Array, agents: list[LastState]) -> Array:
    """A policy that steps a set-point after the load saws the signals, but does not hunt."""
    plant, is_lasting = board.plant, board.point - tracks["last_turn"] <= UNEVEN * spacing
    trains = is_lasting & (tracks["turns"] >= FEWEST_TURNS)
    swings = trains & (tracks["unexplained"] > FEWEST_TURNS - 1)
    if trains.any() and np.isfinite(rating := board.arrays.ratings.min()):
        first = (tracks["first_turn"] - UNEVEN * spacing)[trains].min()
        watts = plant.profiles.moved(first * plant.clock["sampler"]["spacing"])
        swings |= trains & (tracks["size"] > tracks["calm"] * (2 + _MOST_GAIN * watts / rating))
    for steps in filter(None, (agent.setpoint_steps for agent in agents if swings.any())):
        points, is_reversal = np.transpose(steps) / [[board.interval], [1]]
        since = np.maximum(tracks["first_turn"] - spacing, points[0])
        turns, within = (board.point - since) / np.maximum(spacing, 1), points >= since[:, None]
        count, reversals = within.sum(axis=1), within @ is_reversal
        swings &= (_TURNS_OF_A_STEP * count <= turns) | (3 * reversals >= turns)
    return swings


def history_of(board: Board, agents: list[LastState]) -> History:
    """For the buses that have a source or an inverter switched in."""
    plant, tally, tracks = board.plant, board.tally, np.asarray(board.arrays.tracks)
    scenario, flows = plant.scenario, plant.circuit.flows[: len(board.arrays.ratings)]
    held = np.isin(board.hosts, flows["bus"][flows["on"]])
    hosted = np.isin(flows["bus"][: len(scenario.inverters)], board.hosts[held])
    buses = [scenario.buses[n].name for n in board.hosts[held]]
    names = [f"{bus}.{signal}" for signal in "vf" for bus in buses]
    names += [f"{scenario.inverters[n].name}.p" for n in np.flatnonzero(hosted)]

    slots = board.arrays.history[: tally.slots].reshape(tally.slots, -1, 3)
    if tally.in_slot:
        slots = np.r_[
            slots, [np.c_[tracks["low"], tracks["high"], tracks["total"] / tally.in_slot]]
        ]
    low, high, mean = slots[:, chosen := np.r_[held, held, hosted]].transpose(2, 0, 1)
    tracks = tracks[chosen]
    spacing = (tracks["last_turn"] - tracks["first_turn"]) / np.maximum(tracks["turns"] - 1, 1)
    swings = _swing(board, tracks, spacing, agents)
    swung = swings & (len(slots) * tally.slot_size < 2 * spacing)
    recent = np.roll(board.arrays.voltages[:, board.hosts[held]], -board.point - 1, axis=0)
    bends = abs(np.diff(recent, 2, axis=0)).mean(axis=0).max(initial=0)
    rings = bool(not tally.ripples and bends > SETTLED_PU / 2)
    slot = tally.slot_size * board.interval
    return History(
        buses, names, tracks["calm"], low, high, mean, slot, tracks["value"], swings, swung, rings
    )


class Excursion(NamedTuple):
    """A spell outside a range that lasted, or with which the run ended."""

    place: int
    """The number of its bus, or of its flow."""
    value: float
    when: str


def when_words(seconds: float, until: float | None) -> str:
    return "at the end" if until is None else f"for {seconds:.3g} s, until {until:g} s"


def excursions(
    board: Board, spells: Array, at_end: Callable[[Array], Array] = lambda is_out: is_out
) -> Iterator[Excursion]:
    """`at_end` may correct which of them end outside their range.

    A last mean that is not complete is filled up with the one before it.
    """
    share = board.point % board.tally.span / board.tally.span
    begun = np.where(
        spells["points"] > 0, spells["total"] / np.maximum(spells["points"], 1), np.nan
    )
    last = spells["value"].copy()
    if share:
        last = np.where(np.isnan(last), begun, last + share * (begun - last))
    ends_out = at_end((last < spells["low"]) | (last > spells["high"]))
    seconds = spells["longest"] * board.tally.span * board.interval
    for n in np.flatnonzero(ends_out | (seconds > LASTING + MEAN_TIME / 2)).tolist():
        until = None if ends_out[n] else round(spells["until"][n] * board.interval, 9)
        value = last[n] if ends_out[n] else spells["worst"][n]
        yield Excursion(n, float(value), when_words(seconds[n], until))
