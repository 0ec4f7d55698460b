"""An inverter on its bench, linearised from the source's voltage to the bus voltage and current.

A sample may have several steps. Each has an input and outputs of its own, so the response is exact
between the samples too.
"""

from dataclasses import dataclass

import numpy as np

from kappagrid.compiler.jit import Array
from kappagrid.plant.kernel.step_loop import observe

from ..bench import Bench
from ..state import State
from .jacobian import Linear, linearise

_NUDGE = 1e-6


@dataclass(frozen=True)
class Terminal:
    """x[k+1] = linear.a·x[k] + b·u[k] and y[k] = c·x[k] + d·u[k].

    For each step of sample k, u has the source's d and q, and y has v_d, v_q, i_d and i_q.
    """

    linear: Linear
    b: Array
    c: Array
    d: Array

    def impedance(self, frequencies: Array) -> Array:
        """[frequency, v's axis, i's axis], in ohms."""
        a, substeps = self.linear.a, self.b.shape[1] // 2
        found = []
        for frequency in frequencies:
            angle = 2 * np.pi * frequency * self.linear.step
            wave = np.exp(1j * angle * np.arange(1, substeps + 1) / substeps)
            u = np.kron(wave[:, None], np.eye(2))
            x = np.linalg.solve(wave[-1] * np.eye(len(a)) - a, self.b @ u)
            y = (self.c @ x + self.d @ u).reshape(substeps, 4, 2)
            v, i = np.split(np.tensordot(wave.conj(), y, 1), 2)
            found.append(v @ np.linalg.inv(i))
        return np.array(found)


def linearise_terminal(bench: Bench) -> Terminal:
    """`bench` must rest, at a sample."""
    simulation = bench.simulation
    linear, states = linearise(simulation), State(simulation, np.zeros(1, int))
    added, rest = np.zeros(simulation.scenario.substeps, complex), simulation.checkpoint()
    back = np.exp(-1j * bench.omega * linear.step)

    def respond(view: Array, n: int, value: float) -> Array:
        view[n] = value
        observe(simulation.plant.circuit, simulation.buffers, 0)
        v, i, _ = bench.drive(added)
        after = states.read(after=True)
        for at in (at for at, size, _ in states.turning if size == 2):
            after[at : at + 2].view(complex)[0] *= back
        rest.restore()
        added[:] = 0
        return np.r_[after, np.c_[v.real, v.imag, i.real, i.imag].ravel()]

    def slope(view: Array, n: int, size: float) -> Array:
        value, change = view[n], _NUDGE * size
        return (respond(view, n, value + change) - respond(view, n, value - change)) / (2 * change)

    size = len(states.names)
    by_state = np.array([slope(*cell) for cell in states.cells()]).T
    inputs = added.view(float)
    by_input = np.array([slope(inputs, n, bench.voltage) for n in range(len(inputs))]).T
    return Terminal(linear, by_input[:size], by_state[size:], by_input[size:])
