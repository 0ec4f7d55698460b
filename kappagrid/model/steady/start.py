"""Putting the plant into its steady state, island by island."""

from functools import partial
from typing import NamedTuple

import numpy as np

from kappagrid.agents.inverter.primary.controllers import Controllers
from kappagrid.agents.inverter.primary.state import own_slip
from kappagrid.broker.fastlink.buffers import Start
from kappagrid.compiler.jit import Array
from kappagrid.errors import first_few
from kappagrid.plant.circuit.nodal import one_blas_thread
from kappagrid.plant.initial_state import impose
from kappagrid.plant.phasors import Phasors
from kappagrid.plant.plant import Plant

from .dynamics import disagreement
from .laws import stored_share
from .machines import Machines, Terminals
from .periodic_start import has_ripple, settled_starts
from .problem import Problem, Unknowns

_UNSETTLED = (
    "the microgrid does not settle under its unbalance, harmonics or switching, "
    "so the run starts from the fundamental's phasors"
)


class Fundamentals(NamedTuple):
    """Each inverter's bus voltage and line current at `step`, without the modulator's ripple."""

    step: int
    v: Array
    i_g: Array


class Steady(NamedTuple):
    starts: list[Start]
    found: bool
    """Whether all that runs is at rest, within its limits."""
    notes: list[str]
    omega: Array
    """The angular frequency of each island."""
    fundamentals: Fundamentals | None = None
    disagreements: tuple[str, ...] = ()
    """Those of the notes that name a mistake in a component's code."""


def all_blocked(plant: Plant) -> Steady:
    """Every agent begins with its bridge blocked."""
    return Steady([Start()] * len(plant.circuit.bridges), True, [], np.zeros(0))


def start_black(plant: Plant) -> Steady:
    """Leave the circuit at zero. Sources turn already, and machines at their no-load speed."""
    nothing = np.zeros(len(plant.circuit.sources))
    Machines(plant).initialise(Terminals(*[nothing] * 4), nothing.astype(bool))
    plant.clock.damped_steps = 2
    return all_blocked(plant)


@one_blas_thread
def start_steady(
    plant: Plant, controllers: Controllers, blocked: Array | bool = False, settle: bool = False
) -> Steady:
    """Put the plant into the steady state of its present breakers and the agents' commands.

    Noise and offsets leave no state at rest, so the sensors are made exact. With `settle`, a
    ripple that the phasors leave out is found too, which moves the controllers.
    """
    bridges, net = plant.circuit.bridges, Phasors(plant)
    bridges["inexact"] = False
    bridges["running"] = bridges["wanted"] = bridges["connected"] & ~np.asarray(blocked)
    whole = Problem(net, controllers, np.ones(net.islands, bool))
    live = np.flatnonzero(whole.anchor >= 0)
    point = whole.guess()
    failed = _solve(whole, live, point)
    notes = []
    # Inverters that nothing feeds start blocked. Later in a run, their island has no steady state.
    if 0 < len(failed) < len(live) and not plant.step:
        unfed = [island for island in failed if _only_follows(whole, island)]
        failed = [island for island in failed if island not in unfed]
        idle = bridges["running"] & np.isin(net.island[bridges["node"] // 3], unfed)
        bridges["running"] = bridges["wanted"] = whole.running = bridges["running"] & ~idle
        whole.driven &= ~np.isin(net.island[whole.bus[whole.splits[1] :]], unfed)
        point.v[np.isin(net.island[plant.node_bus], unfed)] = 0
        if idle.any():
            names = first_few(
                [plant.scenario.inverters[n].name for n in np.flatnonzero(idle)], quoted=True
            )
            notes.append(f"nothing feeds the bus of {names}, so the bridge starts blocked")
    unrest = []
    if len(failed) == len(live) > 0:
        unrest = [
            "there is no steady state to start in, so the run starts from the nominal voltage"
        ]
    elif failed:
        buses = [plant.scenario.buses[whole.bus[whole.anchor[island]]].name for island in failed]
        unrest = [
            f"there is no steady state for the island of bus {first_few(buses, quoted=True)}, "
            "so it starts from the nominal voltage"
        ]
    solved = ~np.isin(net.island[whole.bus], failed)
    unrest += (disagreements := _disagreements(whole, point, solved))
    starts = _impose(whole, point)
    unrest += _keep_within_limits(whole, solved)
    fundamentals = Fundamentals(
        plant.step, (whole.ports(point) * net.thevenin_v0)[: len(bridges)], bridges["i_g"].copy()
    )
    if settle and not unrest and has_ripple(plant):
        settled = settled_starts(plant, controllers, partial(_impose_earlier, whole, point))
        starts = settled or starts
        notes += [] if settled else [_UNSETTLED]
    return Steady(starts, not unrest, notes + unrest, point.omega, fundamentals, (*disagreements,))


def _solve(whole: Problem, islands: Array, point: Unknowns) -> list[int]:
    """Write these islands' solution into `point`. Returns those that have none."""
    net = whole.net
    chosen = np.isin(np.arange(net.islands), islands)
    part = Problem(net, whole.controllers, chosen)
    if (found := part.solve(part.guess())) is None:
        if len(islands) <= 1:
            return islands.tolist()
        return [n for half in np.array_split(islands, 2) for n in _solve(whole, half, point)]
    buses = whole.bus, whole.plant.node_bus, net.circuit.demands["node"] // 3
    masks = *(chosen[net.island[bus]] for bus in buses), chosen
    for into, solved, mask in zip(point, found, masks, strict=True):
        into[mask] = solved[mask]
    whole.controllers["dc_curtailed"] = part.controllers["dc_curtailed"]
    whole.laws.states |= part.laws.states
    return []


def _only_follows(whole: Problem, island: int) -> bool:
    """Whether an island has no source, and none of its inverters supports it."""
    kappas = sum(whole.controllers[f"ramps.{key}.target"] for key in ("kappa_v", "kappa_theta"))
    forms = whole.agents["forms_grid"] | (kappas > 0)
    bridges, sources, _ = np.split(whole.net.island[whole.bus] == island, whole.splits)
    return not ((bridges & whole.running & forms).any() or (sources & whole.closed).any())


def _terminals(whole: Problem, point: Unknowns) -> Terminals:
    """Those of all Thévenins: the bridges, the sources and the dynamic components."""
    v0 = whole.net.thevenin_v0
    slip = point.omega[whole.net.island[whole.bus]] - whole.omega_0
    return Terminals(point.x * v0, whole.ports(point) * v0, whole.evaluate(point), slip)


def _disagreements(whole: Problem, point: Unknowns, solved: Array) -> list[str]:
    first = whole.splits[1]
    if not (checked := np.flatnonzero(whole.driven & solved[first:]).tolist()):
        return []
    at = Terminals(*(value[first:] for value in _terminals(whole, point)))
    notes = (disagreement(whole.plant, whole.net.dynamics[n], n, at) for n in checked)
    return [note for note in notes if note]


def _impose(whole: Problem, point: Unknowns) -> list[Start]:
    net, plant = whole.net, whole.plant
    bridges = plant.circuit.bridges
    at_bridges, at_sources, at_dynamics = np.split(np.arange(len(whole.bus)), whole.splits)
    values = _terminals(whole, point)
    inner, slip = whole.active * values.inner, values.slip
    of_sources = Terminals(*(value[at_sources] for value in values))
    inner[at_sources] = whole.machines.initialise(of_sources, whole.closed)
    _, states = whole.rest_dynamics(Terminals(*(value[at_dynamics] for value in values)))
    for device, resting in zip(net.dynamics, states, strict=True):
        device.write(resting)
    e = impose(net, point.omega, inner, point.multipliers)
    ahead = (whole.omega_0 + slip[at_bridges]) * plant.scenario.sample_period / 2
    bridges["e"] = e * np.exp(1j * ahead)

    curtailed, dc = whole.controllers["dc_curtailed"], bridges["dc"]
    share = stored_share(curtailed)
    running = bridges["running"]
    dc["energy"][running] = (share * dc["nominal"])[running]
    bridges["reach"][running] = np.sqrt(share)[running]
    columns = (running, own_slip(whole.agents, slip[at_bridges]), e.real, e.imag, curtailed)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [Start(*row)._replace(law=whole.laws.states.get(n, ())) for n, row in enumerate(rows)]


def _impose_earlier(whole: Problem, point: Unknowns, seconds: float) -> list[Start]:
    """The same steady state as it was that long ago. It must be imposed already."""
    net, sources = whole.net, whole.plant.circuit.sources
    sources["rotor"] *= np.exp(-1j * (whole.omega_0 + sources["speed"]) * seconds)
    back = np.exp(-1j * point.omega * seconds)[net.island]
    x, v = point.x * back[whole.bus], point.v * back[whole.plant.node_bus]
    return _impose(whole, point._replace(x=x, v=v))


def _keep_within_limits(whole: Problem, solved: Array) -> list[str]:
    """Cut each bridge current to its limit, and name the solved Thévenins that pass one."""
    plant, limit = whole.plant, whole.agents["current_limit"]
    bridges = plant.circuit.bridges
    size = abs(bridges["i_l"])
    beyond = (size > limit) | (abs(bridges["e"]) > bridges["half_dc"] * bridges["reach"])
    bridges["i_l"] *= limit / np.maximum(size, limit)
    parts = [*plant.scenario.inverters, *plant.scenario.sources]
    beyond = np.r_[beyond, whole.machines.beyond_limits()] & solved[: len(parts)]
    return [
        f"'{parts[n].name}' starts beyond its current or voltage limit, so it will not stay there"
        for n in np.flatnonzero(beyond)
    ]
