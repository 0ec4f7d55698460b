"""What a run's summary needs to know of the plant's last state."""

from typing import Any

import numpy as np

from kappagrid.broker.fastlink.control import LastState
from kappagrid.compiler.cycle import POINTS
from kappagrid.scenarios.topology import ungrounded

from .circuit.assembly import PHASE
from .components.base import Dynamic
from .components.source import Drive
from .plant import Plant


def last_state(plant: Plant) -> dict[str, Any]:
    return {
        "simulated": plant.scenario.time(plant.step),
        "happenings": plant.event_log,
        "switched": plant.switched,
        "open": [name for name, is_closed in plant.closed().items() if not is_closed],
        "energy": _energies(plant),
    }


def _energies(plant: Plant) -> dict[str, dict[str, float]]:
    """Each meter's joules and cost, carried on from its last point to the present step."""
    sampler, readings = plant.clock["sampler"], {}
    since = (plant.step - (sampler["count"] - 1) * sampler["spacing"]) * plant.scenario.step
    for spec, meter in plant.energy_meters():
        rest = float(meter["unsorted"]) + since * float(meter["power"])
        reading = {
            "delivered": meter["delivered"] + max(rest, 0.0),
            "absorbed": meter["absorbed"] + max(-rest, 0.0),
            "cost": meter["cost"] + since * meter["spending"],
        }
        if np.isfinite(list(reading.values())).all():
            readings[spec.name] = {key: float(value) for key, value in reading.items()}
    return readings


def phase_voltages(plant: Plant) -> dict[str, list[float]]:
    """Each live three-phase bus's RMS voltages to its neutral over the last cycle, in per unit.

    Where nothing is grounded or fed against the ground, the zero sequence is left out.
    Without unbalance or distortion they say nothing new, and there are none.
    """
    if not plant.clock.distorted:
        return {}
    floating = ungrounded(plant.scenario)
    counts = np.array([bus.name not in floating for bus in plant.scenario.buses])
    meters = plant.circuit.meters[: len(plant.scenario.buses)]
    vectors = meters["samples"] * np.exp(2j * np.pi * np.arange(POINTS) / POINTS)
    waves = (vectors[:, :, None] * PHASE).real + (counts[:, None] * meters["commons"])[:, :, None]
    rms = np.nan_to_num(np.sqrt(2 * (waves**2).mean(axis=1)) * meters["per_unit"][:, None])
    live = np.flatnonzero((meters["frequency"] != 0) & (meters["gain"] == 0))
    return {plant.scenario.buses[n].name: rms[n].tolist() for n in live}


def loadings(plant: Plant) -> dict[str, float]:
    """The largest current in the coils of each part that has a rating, over its rated current."""
    scenario, shares = plant.scenario, {}
    for name, part in plant.parts.items():
        if not (part.wiring and part.wiring.rated):
            continue
        numbers, rated = part.wiring.rated
        coils = plant.circuit.branches[part.branches][numbers]
        peak = np.sqrt(2 / 3 * (coils["i"] ** 2).sum())
        if plant.clock.distorted:
            reactance = coils["z_l"] * scenario.omega_0 * scenario.step / 2
            peak = np.hypot(coils["i"], coils["v_l"] / reactance).max()
        shares[name] = float(np.nan_to_num(peak / rated))
    return shares


def troubles(plant: Plant) -> dict[str, str]:
    """What the dynamic components that are on a live bus say of themselves."""
    live = plant.circuit.meters["frequency"] != 0
    return {
        device.spec.name: text
        for device in plant.devices.of(Dynamic)
        if plant.is_closed(device.spec.name) and live[plant.assembly.buses[device.spec.bus]]
        if (text := device.spec.trouble(device.present()))
    }


def exhausted(plant: Plant, agents: list[LastState]) -> dict[str, str]:
    """The engines and DC sources that stand at a limit of their power, and in which direction.

    A DC source that is asked for nothing, as PV at night, is not among them.
    """
    scenario, bridges, drives = plant.scenario, plant.circuit.bridges, plant.devices.of(Drive)
    short = [
        drive.spec.shortfall(drive.present(), plant.devices.moment(drive, plant.circuit), scenario)
        for drive in drives
    ]
    spare = bridges["running"] * (bridges["dc"]["energy"] - bridges["dc"]["nominal"])
    beyond = np.r_[short, -spare]
    parts = [*(drive.spec for drive in drives), *scenario.inverters]
    idle = {
        last.name
        for last in agents
        if not (scenario.inverter(last.name).law.forms_grid or last.kappa_theta)
        and last.setpoint.get("p") == last.setpoint.get("id") == 0
    }
    return {
        parts[n].name: "give" if beyond[n] > 0 else "absorb"
        for n in np.flatnonzero(beyond)
        if plant.is_closed(parts[n].name) and parts[n].name not in idle
    }
