"""DPsim: averaged grid-following inverters in its three-phase EMT domain, with KLU and no log.

python -m benchmarks.peers.dpsim_peer INVERTERS SECONDS
"""

import math
import sys
import tempfile
from typing import Any

import dpsimpy
import numpy as np

from .. import circuits

_QUIET = dpsimpy.LogLevel.off
_OMEGA = math.tau * circuits.FREQUENCY
_PLL_POWER_AND_CURRENT_GAINS = (0.25, 0.2, 0.05, 2.0, 0.25, 1.0)
_FILTER_RESISTANCE = 0.2
_three = dpsimpy.Math.single_phase_parameter_to_three_phase


class Network:
    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.parts: list[Any] = []

    def node(self, voltage: complex) -> Any:
        self.nodes.append(dpsimpy.emt.SimNode(f"node{len(self.nodes)}", dpsimpy.PhaseType.ABC))
        self.nodes[-1].set_initial_voltage(voltage)
        return self.nodes[-1]

    def part(self, kind: str, *nodes: Any, value: float | None = None) -> Any:
        self.parts.append(part := getattr(dpsimpy.emt.ph3, kind)(f"part{len(self.parts)}", _QUIET))
        if value is not None:
            part.set_parameters(_three(value))
        part.connect(list(nodes))
        return part


def simulate(inverters: int, duration: float) -> None:
    network = Network()
    volts = circuits.VOLTAGE
    power = circuits.POWER
    bus = network.node(complex(volts))
    network.part("NetworkInjection", bus)
    load = 1.5 * power * inverters
    network.part("Resistor", dpsimpy.emt.SimNode.gnd, bus, value=volts**2 / load)
    line = complex(circuits.LINE_RESISTANCE, _OMEGA * circuits.LINE_INDUCTANCE)
    inner = complex(volts)
    for _ in range(30):
        inner = volts + line * (current := (power / inner).conjugate())
    for _ in range(inverters):
        terminal = network.node(inner)
        joint = network.node(inner - line.real * current)
        network.part("Resistor", joint, terminal, value=circuits.LINE_RESISTANCE)
        coil = network.part("Inductor", bus, joint, value=circuits.LINE_INDUCTANCE)
        unit = network.part("GFL", terminal)
        unit.set_parameters(_OMEGA, volts, power, 0.0)
        unit.set_controller_parameters(*_PLL_POWER_AND_CURRENT_GAINS, _OMEGA)
        unit.set_filter_parameters(
            circuits.FILTER_INDUCTANCE, circuits.FILTER_CAPACITANCE, _FILTER_RESISTANCE
        )
        unit.with_control(True)

    simulation = dpsimpy.Simulation("benchmark", _QUIET)
    simulation.set_system(dpsimpy.SystemTopology(circuits.FREQUENCY, network.nodes, network.parts))
    simulation.set_domain(dpsimpy.Domain.EMT)
    simulation.set_direct_solver_implementation(dpsimpy.DirectLinearSolverImpl.KLU)
    simulation.do_init_from_nodes_and_terminals(True)
    simulation.set_time_step(circuits.STEP)
    simulation.set_final_time(2 * duration)
    simulation.start()
    advance = simulation.next
    for _ in range(round(duration / circuits.STEP)):
        advance()
    delivered = np.ravel(terminal.attr("v").get()) @ np.ravel(coil.attr("i_intf").get())
    if abs(delivered / power - 1) > 0.05:
        raise SystemExit(f"DPsim's inverter delivers {delivered:.0f} W and not {power:.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        dpsimpy.Logger.set_log_dir(folder)
        simulate(int(sys.argv[1]), float(sys.argv[2]))
