"""One inverter of a microgrid, moved with all of its state onto a test source."""

import cmath
import math

import numpy as np

from kappagrid.agents.hosting.choice import NONE, with_policy
from kappagrid.broker.fastlink.buffers import NEVER
from kappagrid.compiler.jit import Array, records
from kappagrid.compiler.jit.marks import carry, is_movable
from kappagrid.plant.components.grid import Grid
from kappagrid.plant.kernel.state import Bridge
from kappagrid.plant.phasors import Phasors
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.links import Communication
from kappagrid.scenarios.schema.microgrid import Record
from kappagrid.scenarios.schema.network import Bus
from kappagrid.scenarios.schema.scenario import Scenario

from .injection_kernel import DrivenStep, run_driven
from .simulation import Simulation

_ENDLESS = 1e40
"""J. A battery of this capacity keeps its state of charge."""


class Bench:
    """The source has the voltage and the frequency that the inverter's bus had.

    The state is copied and not solved for again, because a voltage and a frequency do not fix the
    power of a law that has no droop. Vectors are in the frame of the undisturbed bus voltage.
    """

    def __init__(self, microgrid: Simulation, name: str, resistance: float = 0.0) -> None:
        """`microgrid` must rest in its operating point. `resistance` is that of the source."""
        scenario, n = microgrid.scenario, microgrid.group.index[name]
        unit, steady = scenario.inverter(name), microgrid.steady
        assert steady.fundamentals
        self._first_step, v, i_g = steady.fundamentals
        bus = microgrid.plant.assembly.buses[unit.bus]
        self.omega = float(steady.omega[Phasors(microgrid.plant).island[bus]])
        self.voltage, self._frame = float(abs(v[n])), complex(v[n] / abs(v[n]))
        self.current = complex(-i_g[n] / self._frame)
        """From the bus into the inverter, in the microgrid."""
        self._emf = self.voltage + resistance * self.current

        self.simulation = alone = Simulation(_alone(scenario, unit, self.omega, resistance))
        _move_state(microgrid, n, alone)
        alone.steady = alone.steady._replace(omega=np.array([self.omega]))

    def drive(self, added: Array) -> tuple[Array, Array, int]:
        """Take a step for each vector, which is added to the source's voltage.

        Returns the bus voltage and the current after each step, and the worst that the inverter
        did, as `driving` numbers it.
        """
        alone, steps = self.simulation, records(len(added), DrivenStep)
        steps["emf"] = self._emf + added
        angle = self.omega * alone.scenario.step
        frame = self._frame * cmath.exp(1j * angle * (alone.plant.step - self._first_step))
        compiled, turn = alone.group.controllers.compiled, cmath.exp(1j * angle)
        worst = run_driven(alone.plant.circuit, compiled, alone.buffers, frame, turn, steps)
        return steps["v"], steps["i"], worst


def _alone(scenario: Scenario, unit: Inverter, omega: float, resistance: float) -> Scenario:
    """It is not loaded anew, so the unit keeps its traced law and what `sharing` gave it."""
    source = Grid(bus=unit.bus, resistance=resistance, frequency=omega / math.tau)
    idle = with_policy(scenario, NONE, NONE)
    keys = {key: getattr(idle, key) for key in Scenario.model_fields}
    keys |= {key: [] for key in (*Scenario.sections(), "events")}
    keys |= {
        "start": "black",
        "buses": [Bus(name=unit.bus, voltage=scenario.voltage(unit.bus))],
        "grid": source.model_copy(update={"name": f"source of {unit.name}"}),
        "inverters": [unit],
        "record": Record(every=scenario.record.every),
        "communication": Communication(),
    }
    return Scenario.model_construct(**keys)


def _move_state(microgrid: Simulation, n: int, bench: Simulation) -> None:
    old, new = microgrid.plant.circuit, bench.plant.circuit
    new.clock[:] = old.clock
    carry(Bridge, old.bridges[n : n + 1], new.bridges, is_movable)
    bench.group.controllers.all_slots(0)[:] = microgrid.group.controllers.all_slots(n)
    for theirs, ours in zip(microgrid.buffers, bench.buffers, strict=True):
        ours[0] = theirs[n]
    capacity = new.bridges["dc"]["capacity"]
    capacity[capacity > 0] = _ENDLESS
    # No command comes and no telemetry is read, so neither needs to take time.
    bench.group.controllers["ramps.moving_until"] = -1
    bench.group.controllers["averages.before"] = NEVER
    bench.plant.begin(bench.buffers)
