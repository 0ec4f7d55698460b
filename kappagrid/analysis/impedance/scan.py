"""`kappagrid.scan`: from a scenario to one inverter's impedance."""

import math
from collections.abc import Callable, Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np

from kappagrid.agents.hosting.choice import AgentPolicySource, PolicySource, with_policy
from kappagrid.compiler.jit import Array
from kappagrid.errors import InputError, suggest
from kappagrid.model.bench import Bench
from kappagrid.model.linear.modes import poles
from kappagrid.model.linear.operating_point import Policies, run_to
from kappagrid.model.linear.twin.simulation import notes_of
from kappagrid.plant.circuit.nodal import one_blas_thread
from kappagrid.scenarios.laws.catalogue import Laws
from kappagrid.scenarios.loader import Source, load
from kappagrid.scenarios.schema.scenario import Scenario

from ..point import has_loop
from .figure import draw
from .injection import NOT_LINEAR, NOT_SETTLED, ImpedancePoint, least_time, measure
from .result import AGREEMENT, Measurement, OperatingPoint
from .test_source import Mounted, is_at_steady_limit, mount

LOWEST, POINTS, AMPLITUDE = 1.0, 40, 1e-4
"""The defaults, in Hz and per unit."""
MOST_POINTS = 1000
_AMPLITUDES = 1e-7, 0.2
_MOST_STEPS = 2e9
_MOST_SUBSTEPS = 200
_LINE_POINTS = 800
_CURES = {
    NOT_LINEAR: "lower --amplitude, or move the operating point away from a limit or a corner",
    NOT_SETTLED: "a mode may be barely damped there; try another --amplitude",
}


def default_highest(scenario: Scenario) -> float:
    """In Hz. Up to here the solver's reactances are right to about 1 %."""
    return 1 / (20 * scenario.sample_period)


class Scan(Measurement):
    """The measurement, which can also draw itself."""

    def plot(self) -> Any:
        """A matplotlib figure of the four entries and the passivity."""
        return draw(self)


@one_blas_thread
def scan(
    scenario: Source,
    inverter: str | None = None,
    at: float = 0.0,
    *,
    frequencies: Sequence[float] | None = None,
    amplitude: float = AMPLITUDE,
    policy: PolicySource | None = None,
    agent_policy: AgentPolicySource | None = None,
    laws: Laws | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Scan:
    """Measure an inverter's dq impedance at its bus, in the steady state of time `at`.

    `frequencies` are in Hz in the dq frame, and must rise. `amplitude` is that of the injected
    voltage, in per unit. `progress` is called with the points that are done, and their number.
    """
    loaded = with_policy(load(scenario, laws=laws), policy, agent_policy)
    name, chosen = _inverter(loaded, inverter), _frequencies(loaded, frequencies)
    if not (isinstance(amplitude, Real) and _AMPLITUDES[0] <= amplitude <= _AMPLITUDES[1]):
        raise InputError(
            f"the amplitude must be from {_AMPLITUDES[0]:g} to {_AMPLITUDES[1]:g} pu, not "
            f"{amplitude!r}; the default is {AMPLITUDE:g}, which is {100 * AMPLITUDE:g} %"
        )
    if loaded.inverter(name).is_single_phase:
        raise InputError(
            f"'{name}' is a single-phase unit, and one voltage has no dq impedance; scan a "
            "three-phase inverter"
        )
    microgrid = run_to(loaded, at, Policies(policy, agent_policy))[0]
    mounted = mount(microgrid, name, at)
    bench, v0 = mounted.bench, loaded.peak_voltage(loaded.inverter(name).bus)
    points: list[ImpedancePoint] = []
    for frequency in chosen:
        points.append(measure(bench, frequency, amplitude * v0))
        if progress:
            progress(len(points), len(chosen))
    problems = [point.problem for point in points]
    left_out = list(_left_out(chosen, problems))
    if all(problems):
        raise InputError(f"no point of '{name}' could be measured\n" + "\n".join(left_out))
    power = -1.5 * bench.voltage * bench.current.conjugate()
    fine = _line_frequencies(chosen, mounted)
    return Scan(
        scenario=loaded,
        inverter=name,
        at=at,
        operating_point=OperatingPoint(
            bench.voltage / v0, bench.omega / math.tau, power.real, power.imag
        ),
        amplitude=float(amplitude),
        source_resistance=mounted.resistance,
        instability=mounted.instability,
        frequencies=chosen,
        impedance=np.array([point.impedance for point in points]),
        problems=problems,
        passivity_error=np.array([point.passivity_error for point in points]),
        linearised=mounted.terminal.impedance(chosen),
        line_frequencies=fine,
        line=mounted.terminal.impedance(fine),
        cautions=[*left_out, *_cautions(mounted, chosen[-1])],
        notes=[*notes_of(microgrid), *_notes(loaded, mounted)],
    )


def _inverter(scenario: Scenario, name: str | None) -> str:
    names = [unit.name for unit in scenario.inverters]
    if not names:
        raise InputError(f"{scenario.name} has no inverter to scan; add one under `inverters:`")
    if name is None and len(names) > 1:
        raise InputError(
            f"{scenario.name} has {len(names)} inverters, so name the one to scan; "
            f"{suggest('', names)}"
        )
    if name is not None and name not in names:
        raise InputError(f"there is no inverter '{name}'; {suggest(str(name), names)}")
    return name or names[0]


def _frequencies(scenario: Scenario, given: Sequence[float] | None) -> Array:
    if given is None:
        given = np.geomspace(LOWEST, default_highest(scenario), POINTS).tolist()
    try:
        chosen = np.array(given, float)
    except (TypeError, ValueError):
        chosen = np.zeros(0)
    if chosen.ndim != 1 or not 0 < len(chosen) <= MOST_POINTS:
        raise InputError(f"the frequencies must be a list of 1 to {MOST_POINTS} numbers, in Hz")
    nyquist = 0.5 / scenario.sample_period
    if len(outside := chosen[~((chosen > 0) & (chosen < nyquist * (1 - 1e-9)))]):
        raise InputError(
            f"the frequencies must be above 0 and below half the sample rate, which is "
            f"{nyquist:g} Hz; {outside[-1]:g} Hz is not"
        )
    if (np.diff(chosen) <= 0).any():
        raise InputError("the frequencies must rise; sort them, and give each once")
    if scenario.substeps > _MOST_SUBSTEPS:
        raise InputError(
            f"a scan takes at most {_MOST_SUBSTEPS} steps in a sample, and this scenario has "
            f"{scenario.substeps}; lengthen `step`"
        )
    if (steps := sum(map(least_time, chosen.tolist())) / scenario.step) > _MOST_STEPS:
        raise InputError(
            f"this scan needs {steps:.2g} steps, and the limit is {_MOST_STEPS:g}; start above "
            f"{chosen[0]:g} Hz, or take fewer points"
        )
    return chosen


def _line_frequencies(chosen: Array, mounted: Mounted) -> Array:
    """A fine grid, which also has a point on each resonance."""
    found = poles(mounted.terminal.linear)
    resonances = found.imag[found.real < -1e-3] / math.tau
    inside = resonances[(resonances > chosen[0]) & (resonances < chosen[-1])]
    return np.unique(np.r_[np.geomspace(chosen[0], chosen[-1], _LINE_POINTS), inside, chosen])


def _left_out(frequencies: Array, problems: list[str | None]) -> Iterator[str]:
    for problem in dict.fromkeys(filter(None, problems)):
        affected = frequencies[[other == problem for other in problems]]
        which = f"the point at {affected[0]:.4g} Hz is"
        if len(affected) > 1:
            which = (
                f"{len(affected)} points between {affected[0]:.4g} and {affected[-1]:.4g} Hz are"
            )
        yield f"{which} left out, because {problem}; {_CURES.get(problem, 'lower --amplitude')}"


def _cautions(mounted: Mounted, highest: float) -> Iterator[str]:
    bench = mounted.bench
    scenario = bench.simulation.scenario
    if mounted.instability:
        yield (
            f"it is unstable on an ideal source, with {mounted.instability}, so it is not passive "
            f"whatever the bands say; the test source was given {mounted.resistance:.3g} Ω, which "
            "is not part of the result"
        )
    if is_at_steady_limit(bench):
        yield (
            "it rests at its steady current limit, so this is the impedance of the limited "
            "inverter; lower its set-point or its load to see that of its law"
        )
    if _is_near_dc_limit(bench):
        yield (
            "its power is less than 0.2 % of its rating from where its DC side begins to limit it, "
            "so this impedance holds only for changes that are smaller than that gap"
        )
    half_step = min((math.tau * highest + bench.omega) * scenario.step / 2, 1.57)
    if (error := math.tan(half_step) / half_step - 1) > AGREEMENT:
        shorter = scenario.step / 2 ** math.ceil(math.log2(half_step / 0.17))
        share = f"{100 * error:.0f}" if error < 1 else "over 100"
        yield (
            f"at {highest:.4g} Hz the solver's step makes reactances {share} % too "
            f"large, in the scan and in the linearisation; pass --set "
            f"sample_period={scenario.sample_period:.12g} --set step={shorter:.12g}"
        )


def _is_near_dc_limit(bench: Bench) -> bool:
    controllers = bench.simulation.group.controllers
    power, rating = controllers["dc_power"][0], bench.simulation.scenario.inverters[0].rating
    room = abs(controllers["dc_curtailed"][0]) or min(
        controllers["p_max"][0] - power, power - controllers["p_min"][0]
    )
    return bool(room < 0.002 * rating)


def _notes(scenario: Scenario, mounted: Mounted) -> Iterator[str]:
    simulation = mounted.bench.simulation
    unit = simulation.scenario.inverters[0]
    if has_loop(scenario):
        yield "the secondary layer's commands are held still, so no policy is part of the impedance"
    if unit.neutral:
        yield "a dq impedance leaves out the zero sequence, to which a four-wire unit is passive"
    if unit.sensors.noise or unit.sensors.offset:
        yield "the sensors' noise and offsets are left out"
    if simulation.group.controllers["dc_curtailed"][0]:
        yield "its DC side is at a limit, so the loop that holds its DC link shapes the impedance"
