"""Setting every state of the plant from the phasors of a steady state."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from kappagrid.compiler.cycle import POINTS
from kappagrid.compiler.jit import Array

from .circuit import nodal
from .circuit.assembly import PHASE
from .circuit.parts import Conductors
from .kernel import flows as channel
from .kernel.meters import DEAD
from .kernel.state import CHANNELS, FLOW_POINTS, PAST_POINTS
from .phasors import Phasors, sensor_response

_HALF = POINTS // 2
_REFINEMENTS = 3


def impose(net: Phasors, omega: Array, inner: Array, multipliers: Array) -> Array:
    """`inner` has each Thévenin's own voltage. Returns the bridges' voltages.

    The phasors are those of the plant's present step.
    """
    circuit, admittances = net.circuit, net.admittances(omega)
    branches = circuit.branches
    elements, emf = net.scaled(admittances, multipliers), net.emfs @ inner
    ties = net.reference_ties(elements)
    factors = splu(sparse.csc_array(net.taps.T @ elements @ net.taps + ties))
    v = np.zeros(net.taps.shape[1], complex)
    # Summed over the elements, the rounding of a switch's large admittance cancels.
    for _ in range(_REFINEMENTS):
        v -= factors.solve(net.taps.T @ (elements @ (net.taps @ v + emf)) + ties @ v)
    circuit.voltages[:-1] = v.real
    u = net.taps @ v
    currents = admittances.nominal @ (u + emf)

    i, warp = currents[: len(branches)], net.warp(omega, net.branch_bus)
    flux = branches["z_l"] * i
    for bundle in circuit.bundles:
        coupled = slice(bundle["first"], bundle["first"] + bundle["count"])
        flux[coupled] = bundle["z_l"][: bundle["count"], : bundle["count"]] @ i[coupled]
    branches["emf"], branches["i"] = emf[: len(branches)].real, i.real
    branches["v_l"] = (1j * warp * flux).real
    branches["v_c"] = (branches["z_c"] / (1j * warp) * i).real

    v = np.append(v, 0)
    circuit.demands["multiplier"] = multipliers
    _set_demands(net, omega, u, currents, net.level_weights(admittances) @ abs(u) ** 2)
    _fill_meters(net, omega, v, emf)
    count = len(circuit.bridges)
    delivered = -currents[net.thevenin_elements[:count]]
    at_buses = u[net.thevenin_elements[:count, 0]]
    held, v_c, i_g = _set_bridges(net, omega, inner[:count], at_buses, delivered)
    _fill_flows(net, omega, np.r_[v, v_c.ravel()], i, i_g)
    return held


def _set_bridges(
    net: Phasors, omega: Array, v_c: Array, u: Array, currents: Array
) -> tuple[Array, Array, Array]:
    """Returns the bridges' voltages, and each phase's capacitor voltage and line current.

    Each quantity is first [inverter, sequence], in the order positive, negative and zero.
    """
    bridges = net.circuit.bridges
    running, single, zero = bridges["running"], bridges["wires"] == 2, bridges["zero"]
    i_g = currents @ np.stack([PHASE.conj(), PHASE, np.ones(3)], axis=1) / 3
    i_g[single], i_g[bridges["wires"] == 3, 2] = currents[single], 0
    capacitor = -i_g * net.shunt_impedances(omega)
    capacitor[:, 0] += running * v_c
    i_l = running[:, None] * (i_g + net.capacitor_admittance(omega)[:, None] * capacitor)
    coil = net.line_impedance(omega) - nodal.line_resistance(net.circuit)
    values = {"i_g": i_g, "v_line": coil[:, None] * i_g, "v_c": capacitor, "i_l": i_l}
    sensors = bridges["sensors"]
    response = sensor_response(sensors["gain"], net.warp(omega, bridges["node"] // 3))
    for name, value in values.items():
        bridges[name], zero[name] = value[:, 0] + value[:, 1].conj(), value[:, 2].real
        if name != "v_line":
            sensors[name] = response * value[:, 0] + (response * value[:, 1]).conj()
    e = running * (capacitor[:, 0] + net.filter_impedance(omega) * i_l[:, 0])
    sensors["i_l"] += net.ripple(omega, e, sensed=True)
    bridges["i_l"] += net.ripple(omega, e, sensed=False)
    second = bridges["second"]
    second["wave"], second["offset"] = single * (u - second["resistance"] * i_g[:, 0]), 0
    slip = omega[net.island[bridges["node"] // 3]] - net.plant.clock.omega_0
    second["slip"] = second["asked"] = slip
    to_phases = np.stack([PHASE, PHASE.conj(), np.ones(3)])
    in_use = ~single[:, None] | (np.arange(3) == 0)
    return net.held_voltage(omega, e), capacitor @ to_phases, in_use * (i_g @ to_phases)


def _past(net: Phasors, count: int) -> tuple[Array, Array]:
    """The numbers of the last points that the meters took, and their times from now."""
    sampler, clock = net.plant.clock["sampler"], net.plant.clock
    numbers = sampler["count"] + np.arange(-count, 0)
    return numbers, (numbers * sampler["spacing"] - net.plant.step) * clock.h


def _waves(phasors: Array, speed: Array, t: Array) -> Array:
    """[…, time]. `speed` has a value for each entry of the first axis."""
    turns = np.exp(1j * speed[:, None] * t)
    return (phasors[..., None] * turns.reshape(len(speed), *[1] * (phasors.ndim - 1), len(t))).real


def _set_demands(net: Phasors, omega: Array, u: Array, i: Array, levels: Array) -> None:
    demands, branches, varying = net.circuit.demands, net.circuit.branches, net.demand_branches
    numbers, t = _past(net, _HALF)
    speed, total = omega[net.island[net.branch_bus[varying]]], net.of_demands[varying].T
    volts = _waves(u[varying] * branches["closed"][varying], speed, t)
    square = total @ volts**2 * demands["per_square"][:, None]
    power = total @ (volts * _waves(i[varying], speed, t)) * demands["per_watt"][:, None]
    points = np.where(demands["per_watt"][:, None] > 0, power, square) + 1j * square
    demands["points"][:, numbers % _HALF] = points
    demands["mean"], demands["wave"] = points.mean(axis=1), u[demands["branch"]]
    for n, device in net.regulations.items():
        device.write(device.spec.at_rest(levels[n], demands["mean"][n].imag))


def _fill_flows(net: Phasors, omega: Array, v: Array, i: Array, of_bridges: Array) -> None:
    """Give the flows their past cycle. `v` is in the order of `Circuit.past`."""
    circuit, count = net.circuit, len(of_bridges)
    flows, currents = circuit.flows, Conductors(circuit).currents(i)
    currents[:count, :3] = of_bridges
    nodes = np.c_[flows["node"][:, None] + np.arange(3), circuit.meters["neutral"][flows["bus"]]]

    numbers, t = _past(net, FLOW_POINTS - 1)
    speed = omega[net.island[flows["bus"]]]
    amperes, points = _waves(currents, speed, t), np.zeros((len(flows), CHANNELS, len(t)))
    points[:, channel.P] = (_waves(v[nodes], speed, t) * amperes).sum(axis=1)
    points[:, channel.Q] = (_waves(-1j * v[nodes], speed, t) * amperes).sum(axis=1)
    points[:, channel.SQUARES :] = amperes[:, :3] ** 2
    points[:count, channel.V] = (abs(circuit.bridges["v_c"]) * circuit.bridges["per_unit"])[:, None]
    in_order = points.reshape(-1, len(t)).T
    circuit.flow_points[:] = circuit.past[:] = 0
    circuit.flow_points[numbers % FLOW_POINTS] = in_order
    this_cycle = in_order[len(t) - numbers[-1] % POINTS :]
    circuit.flow_sums[:] = in_order[-POINTS:].sum(axis=0), this_cycle.sum(axis=0)

    _fill_gauges(net, omega, v, currents)

    numbers, t = _past(net, PAST_POINTS - 1)
    buses = np.r_[net.plant.node_bus, 0, np.repeat(flows["bus"][:count], 3)]
    circuit.past[numbers % PAST_POINTS] = _waves(v, omega[net.island[buses]], t).T


def _fill_gauges(net: Phasors, omega: Array, v: Array, currents: Array) -> None:
    gauges, (numbers, t) = net.circuit.gauges, _past(net, POINTS)
    if not len(gauges):
        return
    buses = gauges["bus"].astype(int)
    phasors = v[3 * buses[:, None] + np.arange(3)] - v[net.circuit.meters["neutral"][buses], None]
    of_parts = gauges["flow"] >= 0
    phasors[of_parts] = currents[gauges["flow"][of_parts], :3]
    waves = _waves(phasors, omega[net.island[buses]], t)
    gauges["points"][:, numbers % POINTS] = waves.transpose(0, 2, 1)
    back = np.sqrt(2) / POINTS * np.exp(-2j * np.pi / POINTS * (numbers % POINTS))
    gauges["phasors"] = (waves * back).sum(axis=2)
    gauges["at_step"] = gauges["at_point"] = phasors.real


def _fill_meters(net: Phasors, omega: Array, v: Array, emf: Array) -> None:
    """Give the meters the past cycle and a half that the steady state would have had."""
    meters, sources, clock = net.circuit.meters, net.circuit.sources, net.plant.clock
    buses = len(net.v0)
    inner = emf[sources["branch"][:, None] + np.arange(3)]
    speed = np.concatenate([omega[net.island], clock.omega_0 + sources["speed"]])
    numbers, t = _past(net, POINTS + _HALF)
    waves = _waves(np.concatenate([v[: 3 * buses].reshape(-1, 3), inner]), speed, t)
    past, partial = _vectors(waves), meters["gain"] != 0
    between = _waves(v[meters["plus"]] - v[meters["minus"]], speed, t)
    past[partial] = (meters["gain"][:, None] * between)[partial]
    past *= np.exp(-2j * np.pi / POINTS * (numbers % POINTS))
    meters["samples"][:, numbers[_HALF:] % POINTS] = past[:, _HALF:]
    commons = waves.mean(axis=1) - _waves(v[meters["neutral"]], speed, t)
    meters["commons"][:, numbers[_HALF:] % POINTS] = commons[:, _HALF:]
    for n, number in enumerate(numbers[POINTS:]):
        meters["phasor"] = past[:, n + 1 : n + 1 + POINTS].mean(axis=1) * meters["per_unit"]
        meters["phasors"][:, number % _HALF] = meters["phasor"]
    meters["estimates"] = meters["in_order"] = speed[:, None] / (2 * np.pi)
    meters["turning"] = meters["frequency"] = (abs(meters["phasor"]) > DEAD) * speed / (2 * np.pi)


def _vectors(waves: Array) -> Array:
    """From [part, phase, time]."""
    return 2 / 3 * np.einsum("npt,p->nt", waves, PHASE.conj())
