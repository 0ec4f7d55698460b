"""The signals that the verdict looks at: their history since the last event, and their swings."""

from kappagrid.compiler.jit import inline, routine

from ..kernel import flows
from ..kernel.state import Circuit
from .state import Scoreboard, Tally, Track

UNEVEN = 4
"""A train of swings ends with a pause of this many times its mean spacing."""
FEWEST_TURNS = 6
"""That many which nothing explains make an oscillation."""
_MOST_CREDIT, _FADING = 24, 0.95


@inline
def _count_turn(track: Track, number: int, explained: int) -> None:
    """A corner of a profile explains only the turns that follow it."""
    spacing = (track.last_turn - track.first_turn) / max(track.turns - 1, 1)
    if not track.turns or (track.turns > 1 and number - track.last_turn > UNEVEN * spacing):
        track.turns, track.first_turn, track.unexplained = 0, number, 0.0
    credit = min(track.credit + explained - track.explained, _MOST_CREDIT)
    track.unexplained = _FADING * track.unexplained if credit else track.unexplained + 1.0
    track.explained, track.credit = explained, max(credit - 1, 0)
    track.size, track.turned_at = abs(track.extreme - track.turned_at), track.extreme
    track.turns, track.last_turn = track.turns + 1, number


@inline
def _take(track: Track, value: float, tally: Tally, number: int, explained: int) -> None:
    if tally.ripples:
        value = track.value + tally.smoothing * (value - track.value)
    is_first = tally.in_slot == 0
    track.low = value if is_first else min(track.low, value)
    track.high = value if is_first else max(track.high, value)
    track.value, track.total = value, value if is_first else track.total + value
    ahead = track.direction * (value - track.extreme)
    if ahead > 0.0:
        track.extreme = value
    elif ahead < -track.calm:
        _count_turn(track, number, explained)
        track.direction, track.extreme = -track.direction, value


@routine
def _halve(board: Scoreboard) -> None:
    """Make room, by joining each pair of slots."""
    tally, history = board.tally[0], board.history
    tally.slots, tally.slot_size = tally.slots // 2, 2 * tally.slot_size
    for n in range(tally.slots):
        joined, one, other = history[n], history[2 * n], history[2 * n + 1]
        for k in range(0, len(joined), 3):
            joined[k], joined[k + 1] = min(one[k], other[k]), max(one[k + 1], other[k + 1])
            joined[k + 2] = 0.5 * (one[k + 2] + other[k + 2])


@inline
def _reading(circuit: Circuit, board: Scoreboard, number: int, n: int) -> float:
    hosts, index = (len(board.tracks) - len(circuit.bridges)) // 2, int(board.tracks[n].place)
    if n < hosts:
        return board.buses[index].level
    if n < 2 * hosts:
        return circuit.meters[index].frequency
    if board.tally[0].ripples:
        return flows.mean(circuit, number, index, flows.P)
    return flows.newest(circuit, number, index, flows.P)


@routine
def follow_tracks(circuit: Circuit, board: Scoreboard, number: int) -> None:
    """Under ripple, each signal is a mean over whole cycles, which is then low-passed."""
    tally, explained = board.tally[0], circuit.clock[0].explained_turns
    for n in range(len(board.tracks)):
        _take(board.tracks[n], _reading(circuit, board, number, n), tally, number, explained)
    tally.in_slot += 1
    if tally.in_slot < tally.slot_size:
        return
    slot = board.history[tally.slots]
    for n in range(len(board.tracks)):
        track = board.tracks[n]
        slot[3 * n], slot[3 * n + 1] = track.low, track.high
        slot[3 * n + 2] = track.total / tally.slot_size
    tally.slots, tally.in_slot = tally.slots + 1, 0
    if tally.slots == len(board.history):
        _halve(board)
