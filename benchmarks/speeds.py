"""The speed of a run: beside the peers, by coupling, with protection, and by control law."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from kappagrid.scenarios.laws.catalogue import SHIPPED

from . import circuits
from .measurement import IN_PROCESS, Table, ours, run_peer
from .peers import peslite_peer

AVERAGED = ((3, 10), (3, 600), (10, 200), (30, 100), (100, 10))
"""The inverters and the simulated seconds of each case beside PESLite."""
SWITCHED, DPSIM, HELICS = (3, 20), ((3, 20), (30, 2)), (3, 0.2)
SIZES = (3, 10, 30, 100)
COUPLINGS = {"inprocess": (100, 150), "shm": (30, 20), "tcp": (3, 5)}
"""The most inverters that each is given, and its simulated seconds times its inverters."""
_USERS_LAW = f"swing={Path(__file__).parents[1] / 'tests' / 'laws' / 'swing.py'}:Swing"


def _shortest(repeats: int, *measurements: Callable[[], float]) -> list[float]:
    """They take turns, so that a change in the machine's speed reaches them all."""
    rounds = [[measure() for measure in measurements] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def _beside(
    scenario: dict[str, Any], coupling: str, peer: str, theirs: Callable[[], float], repeats: int
) -> list[str | float]:
    scenario = scenario | {"record": {"every": circuits.ROW_SPACING}}
    our_time, their_time = _shortest(
        repeats, lambda: ours(scenario, "--coupling", coupling).seconds, theirs
    )
    units = scenario["inverters"]
    return [
        f"{peer} {version(peer.lower())}",
        f"{len(units)}{', switched' * ('switching' in units[0])}",
        scenario["duration"],
        f"`{coupling}`",
        their_time,
        our_time,
        their_time / our_time,
    ]


def against_peers() -> Table:
    yield ["Peer", "Inverters", "Simulated (s)", "Coupling", "Peer (s)", "kappagrid (s)", "Ratio"]
    for case in AVERAGED:
        theirs = partial(peslite_peer.seconds, *case, "pwm_averaging")
        yield _beside(circuits.one_bus(*case), "inprocess", "PESLite", theirs, 2)
    theirs = partial(peslite_peer.seconds, *SWITCHED, "switching")
    yield _beside(circuits.switched(*SWITCHED), "inprocess", "PESLite", theirs, 2)
    for case in DPSIM:
        theirs = partial(run_peer, "dpsim_peer", *case)
        yield _beside(circuits.one_bus(*case), "inprocess", "DPsim", theirs, 1)
    theirs = partial(run_peer, "helics_peer", *HELICS)
    yield _beside(circuits.one_bus(*HELICS), "shm", "HELICS", theirs, 1)


def stepping() -> Table:
    yield ["Inverters", *map(str, SIZES)]
    for coupling, (most, work) in COUPLINGS.items():
        cases = [circuits.one_bus(n, round(work / n, 1)) for n in SIZES if n <= most]
        speeds = [max(ours(case, "--coupling", coupling).speed for _ in range(2)) for case in cases]
        yield [f"`{coupling}`", *speeds, *[""] * (len(SIZES) - len(speeds))]


def _nanoseconds(inverters: int, keys: dict[str, Any], *flags: str) -> float:
    """For one step of one inverter, where all of them have those keys."""
    scenario = circuits.one_bus(inverters, round(1000 / inverters, 1))
    for unit in scenario["inverters"]:
        unit.update(keys)
    return 1e9 * circuits.STEP / ours(scenario, *IN_PROCESS, *flags).speed / inverters


def protection() -> Table:
    yield ["Inverters", "Without (ns)", "With (ns)", "Ratio"]
    n = SIZES[-1]
    plain, protected = _shortest(
        4, partial(_nanoseconds, n, {}), partial(_nanoseconds, n, {"protection": {}})
    )
    yield [n, plain, protected, protected / plain]


def laws() -> Table:
    names = (*SHIPPED, "swing")
    yield ["Law", *(f"`{name}`" for name in names)]
    costs = []
    for name in names:
        flags = () if name in SHIPPED else ("--law", _USERS_LAW)
        costs.append(_nanoseconds(SIZES[-1], {"control": {"type": name}}, *flags))
    yield ["Time (ns)", *costs]
