"""Whether a twin may stand for the real microgrid. `docs/analysis.md` has the measurements."""

import numpy as np

from kappagrid.compiler.cycle import POINTS
from kappagrid.errors import InputError, first_few
from kappagrid.plant.phasors import Phasors

from ...simulation import Simulation
from ..equilibrium import come_to_rest
from ..jacobian import linearise
from ..modes import poles, unstable_pole
from .outline import Outline, outline
from .simulation import Twin
from .unbalance import Watched, watch

MOST_NEGATIVE, MOST_ZERO = 0.05, 0.1
"""V2/V1, and V0/V1 against the neutral."""
MOST_APART = 0.1
"""In per unit, between a bus's real voltage and the twin's."""
_LIVE = 0.05
_NOT_SETTLING = (
    "the unbalanced or distorted microgrid does not settle in a short run, though its balanced "
    "twin is stable; it is unstable or barely damped, so look at it with `kappagrid run`"
)


class NoTwin(InputError):
    """The microgrid is distorted, and a balanced twin would mislead."""


class NotSettling(NoTwin):
    """The twin is stable, and the microgrid does not settle."""


def resting_twin(real: Simulation) -> Twin | None:
    """None where the plant can be linearised as it is. Otherwise `real` is used up."""
    drawn = outline(real.plant)
    if not (drawn.approximations or drawn.lacking or real.plant.is_distorted()):
        return None
    refusal = f"there is no linear model at t = {real.scenario.time(real.plant.step):g} s, as "
    if reason := lacks_equivalent(real, drawn):
        raise NoTwin(refusal + reason)
    twin = Twin(real, drawn)
    come_to_rest(twin)
    branches = real.plant.circuit.branches
    for quantity in ("closed", "i", "v_l"):  # An inrush current is no part of the steady state.
        branches[quantity][real.plant.circuit.cores["saturated"]] = 0
    come_to_rest(real)
    if not real.steady.found:
        twin.steady = twin.steady._replace(found=False, notes=real.steady.notes)
        twin.outline.approximations.clear()
    elif reason := _differs(real, twin):
        raise (NotSettling if reason == _NOT_SETTLING else NoTwin)(refusal + reason)
    return twin


def lacks_equivalent(real: Simulation, drawn: Outline) -> str | None:
    """Why no twin can be made, if none can."""
    scenario, buses = real.scenario, real.plant.assembly.buses
    if drawn.lacking:
        return (
            f"the unbalance of {first_few(drawn.lacking, quoted=True)} has no balanced "
            "equivalent: a single-phase inverter needs the law `unified`, and a component the "
            "method `balanced`"
        )
    island = dict(zip(buses, Phasors(real.plant).island.tolist(), strict=True))
    held = {island[source.bus] for source in scenario.sources if drawn.closed[source.name]}
    fed, single = set(held), []
    controllers = real.group.controllers
    kappas = controllers["kappa_v"] + controllers["kappa_theta"]
    for unit, runs, kappa in zip(scenario.inverters, controllers["running"], kappas, strict=True):
        if drawn.closed[unit.name] and (runs or not real.plant.step):
            fed.add(island[unit.bus])
            supports = unit.law.forms_grid or kappa > 0
            if supports and unit.is_single_phase:
                single.append(unit)
            elif supports:
                held.add(island[unit.bus])
    for fault in real.plant.faults():
        if fault.phases[:3] != "abc" and island[fault.fault] in fed:
            return f"an unbalanced fault is on at '{fault.fault}'; choose a time before or after it"
    if alone := [unit.name for unit in single if island[unit.bus] not in held]:
        return (
            f"only single-phase inverters hold the island of {first_few(alone, quoted=True)}, "
            "which no balanced network can stand for; simulate it with `kappagrid run`"
        )
    return None


def _differs(real: Simulation, twin: Twin) -> str | None:
    """Why the twin is too far off, if it is. Otherwise the difference goes into its `findings`."""
    names, meters = [*real.plant.assembly.buses], real.plant.circuit.meters
    voltages = abs(meters["phasor"][: len(names)])
    has_three = (meters["gain"][: len(names)] == 0) & (voltages > _LIVE)
    if saturated := _saturated(real):
        return (
            f"the core of {first_few(saturated, quoted=True)} saturates in every cycle; "
            "raise its `knee`, or simulate"
        )
    solved = _solved(real)
    watched = (seen := watch(real)) or solved
    for size, kind, symbol, most in (
        (watched.negative, "negative", "V2/V1", MOST_NEGATIVE),
        (watched.zero, "zero", "V0/V1", MOST_ZERO),
    ):
        ratios = has_three * size / np.maximum(watched.positive, _LIVE)
        if ratios.max() > most:
            return (
                f"the unbalance is too large: the {kind} sequence {symbol} is "
                f"{_percent(ratios.max())} at '{names[ratios.argmax()]}', and the limit is "
                f"{_percent(most)}; balance the phases, or simulate with `kappagrid run`"
            )
    if not twin.steady.found:
        return "the balanced twin has no steady state, though the microgrid has; simulate it"
    controllers = twin.group.controllers
    only_real = watched.limited & (controllers["limiting"] + controllers["saturated"] == 0)
    if clipped := [real.scenario.inverters[n].name for n in np.flatnonzero(only_real)]:
        return (
            f"unbalance or harmonics drive {first_few(clipped, quoted=True)} into a limit in "
            "every cycle; lower the set-point or the distortion, or simulate"
        )
    apart = abs(abs(twin.plant.circuit.meters["phasor"][: len(names)]) - voltages)
    if apart.max() > MOST_APART:
        return (
            f"the unbalance puts '{names[apart.argmax()]}' {apart.max():.3f} pu from its voltage "
            f"in a balanced twin, and the limit is {MOST_APART:g} pu; simulate with `kappagrid run`"
        )
    ratios = has_three * watched.negative / np.maximum(watched.positive, _LIVE)
    twin.unbalance = float(ratios.max())
    where = f", at '{names[ratios.argmax()]}'" if twin.unbalance >= 5e-5 else ""
    twin.findings.append(
        "a balanced twin stands for the microgrid, whose unbalance V2/V1 is at most "
        f"{_percent(twin.unbalance)}{where}, and whose bus voltages are within "
        f"{apart.max():.3f} pu of the twin's"
    )
    if seen:
        return None
    if not unstable_pole(poles(linearise(twin))):
        return _NOT_SETTLING
    twin.findings.append("the microgrid does not settle, so that unbalance is only an estimate")
    return None


def _percent(share: float) -> str:
    return f"{round(100 * share, 2):g} %"


def _solved(real: Simulation) -> Watched:
    """From the cycle that the steady state has put into the meters."""
    meters = real.plant.circuit.meters[: len(real.scenario.buses)]
    turns = np.exp(2j * np.pi * np.arange(POINTS) / POINTS)
    negative = abs(meters["samples"] @ turns**2) / POINTS * meters["per_unit"]
    zero = 2 * abs(meters["commons"] @ turns) / POINTS * meters["per_unit"]
    return Watched(abs(meters["phasor"]), negative, zero, np.zeros(len(real.group.agents), bool))


def _saturated(real: Simulation) -> list[str]:
    """The parts whose steady flux passes the knee."""
    branches, omega, found = real.plant.circuit.branches, real.scenario.omega_0, []
    for name, part in real.plant.parts.items():
        for core in part.wiring.cores if part.wiring else ():
            coil = branches[part.first + core.linear]
            reactance = coil["z_l"] * omega * real.scenario.step / 2
            if np.hypot(coil["i"], coil["v_l"] / reactance) > core.knee_current:
                found.append(name)
    return [*dict.fromkeys(found)]
