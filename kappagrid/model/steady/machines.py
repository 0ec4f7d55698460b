"""Grids and machines in steady state. Each machine's `Drive` has its equations."""

from typing import NamedTuple

import numpy as np

from kappagrid.compiler.jit import Array
from kappagrid.compiler.vectors import value_at
from kappagrid.plant.components.device import Moment
from kappagrid.plant.components.source import Drive
from kappagrid.plant.plant import Plant


class Terminals(NamedTuple):
    """For each source, as peak phasors."""

    inner: Array
    v: Array
    i: Array
    slip: Array
    """The island's rad/s from ω0."""


class Machines:
    def __init__(self, plant: Plant) -> None:
        self._plant, self._sources = plant, plant.circuit.sources
        self._drives = {plant.parts[d.spec.name].source or 0: d for d in plant.devices.of(Drive)}
        self._reference = value_at(self._sources["reference"], plant.step)
        self._amplitude = np.mean([value_at(self._sources[f"v_{p}"], plant.step) for p in "abc"], 0)
        self._states = {n: drive.present() for n, drive in self._drives.items()}
        self._moments = {n: plant.devices.moment(d, plant.circuit) for n, d in self._drives.items()}

    def _moment(self, n: int, at: Terminals, limited: bool = True) -> Moment:
        now = self._moments[n]
        now.v, now.i, now.limited = complex(at.v[n]), complex(at.i[n]), limited
        now.reference, now.amplitude = float(self._reference[n]), float(self._amplitude[n])
        return now

    def _rest(self, n: int, at: Terminals, limited: bool) -> complex:
        scenario, now = self._plant.scenario, self._moment(n, at, limited)
        inner, omega = complex(at.inner[n]), scenario.omega_0 + float(at.slip[n])
        spec: Drive = self._drives[n].spec
        return spec.steady_state(self._states[n], now, inner, omega, scenario)

    def residuals(self, at: Terminals, closed: Array, limited: bool) -> Array:
        """How far each source is from rest, in per unit."""
        sources = self._sources
        errors: Array = (at.inner - self._amplitude * sources["rotor"]) * sources["per_unit"]
        for n in np.flatnonzero(closed & sources["machine"]).tolist():
            errors[n] = self._rest(n, at, limited)
        return errors

    def initialise(self, at: Terminals, closed: Array) -> Array:
        """Set the rotors, and return the inner voltages. One that is not `closed` runs at no load.

        A grid with inertia starts at its given frequency, and is a machine from then on.
        """
        sources, scenario = self._sources, self._plant.scenario
        sources["speed"] = np.where(closed, at.slip, self._reference)
        inner: Array = self._amplitude * sources["rotor"]
        for n, drive in self._drives.items():
            self._states[n] = x = drive.present()
            if not closed[n]:
                inner[n] = self._amplitude[n] * drive.spec.idle(x, self._moment(n, at), scenario)
            elif sources["machine"][n]:
                self._rest(n, at, True)
                inner[n] = at.inner[n] if sources["regulated"][n] else self._amplitude[n] * x.rotor
            else:
                drive.spec.take_over(x, self._moment(n, at), complex(at.inner[n]), scenario)
            drive.write(vars(x))
            sources["machine"][n] = True
        return inner

    def beyond_limits(self) -> Array:
        """Which sources, once initialised, need a voltage that they cannot hold."""
        beyond = np.zeros(len(self._sources), bool)
        for n, drive in self._drives.items():
            beyond[n] = drive.spec.is_beyond_limit(self._states[n], self._moments[n])
        return beyond
