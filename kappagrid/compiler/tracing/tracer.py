"""Running a law's methods on signals, to write down what they do."""

import math
from typing import Any

from kappagrid.law import ControlLaw, Inputs, States
from kappagrid.maths import exp

from . import memory
from .graph import Graph, slots_read
from .memory import FIRST_STATE, INPUTS, OUTPUTS, Writes
from .signals import Condition, Untraceable, Vector, is_number, is_real

ANGLE = OUTPUTS["slope"]
"""In the equations of the steady state: the slot of the frame's lead over the capacitor voltage."""


class WrongResult(Untraceable):
    """A method of the law gave something else than it should. No line of it is running then."""

    def __init__(self, method: str, text: str) -> None:
        super().__init__(text)
        self.method = method


def first_guesses(law: ControlLaw) -> dict[str, Any]:
    if not hasattr(law.states, "items"):
        raise WrongResult("states", 'write `states` as a dict, such as {"speed": 0.0, "slow": 0j}')
    guesses = {}
    for name, guess in law.states.items():
        if not (isinstance(name, str) and name.isascii() and name.isidentifier()) or name[0] == "_":
            raise WrongResult("states", f"{name!r} cannot name a state; use letters, digits and _")
        if not is_number(guess) or not math.isfinite(abs(guess)):
            text = f"the state '{name}' needs a number as its first guess, such as 0.0 or 0j"
            raise WrongResult("states", text)
        guesses[name] = (
            guess if type(guess) is bool else (float if is_real(guess) else complex)(guess)
        )
    if not isinstance(guesses.get("limiting", False), bool):
        raise WrongResult("states", "the state 'limiting' is a flag; make its first guess False")
    return guesses


class Tracer:
    """One list of operations, into which several of a law's methods can be traced."""

    def __init__(self, law: ControlLaw) -> None:
        self.law, self.graph = law, Graph()
        self.guesses = first_guesses(law)
        self.slots, self.end = memory.lay_out(self.guesses, FIRST_STATE)
        defaults = Inputs._field_defaults
        self.now = Inputs(
            *(memory.read(self.graph, INPUTS[key], defaults[key]) for key in defaults)
        )
        self.v_star = memory.read(self.graph, OUTPUTS["v_star"], 0j)
        self.delta_omega = memory.read(self.graph, OUTPUTS["delta_omega"], 0.0)

    def present_states(self) -> States:
        x = States(self.guesses)
        for name, guess in self.guesses.items():
            setattr(x, name, memory.read(self.graph, self.slots[name], guess))
        return x

    def state_writes(self, x: States) -> Writes:
        writes: Writes = {}
        for name, guess in self.guesses.items():
            writes |= memory.written(self.graph, self.slots[name], guess, getattr(x, name))
        return writes

    def output(self, name: str, value: Any) -> Writes:
        return memory.written(self.graph, OUTPUTS[name], memory.RESULTS[name], value)

    def reads(self, writes: Writes) -> set[int]:
        return slots_read(tuple(self.graph.nodes), writes.values())

    def run_step(self, now: Inputs) -> tuple[States, Any, Any]:
        """The next states, v* and Δω."""
        x = self.present_states()
        result: Any = self.law.step(x, now)
        if not (
            isinstance(result, tuple | list) and len(result) == 2 and all(map(is_number, result))
        ):
            raise WrongResult(
                "step",
                f"`step` gave {result!r:.60}; end it with `return v_star, delta_omega`, the bridge "
                "voltage as a vector and the frequency's deviation in rad/s",
            )
        v_star, delta_omega = result
        if not is_real(delta_omega):
            text = (
                "`step` gave a complex Δω; end it with `return v_star, delta_omega`, in this order"
            )
            raise WrongResult("step", text)
        if isinstance(v_star, Condition) or isinstance(delta_omega, Condition):
            raise WrongResult("step", "`step` gave a comparison; return v* and Δω as numbers")
        return x, Vector(v_star.real, v_star.imag), delta_omega

    def step(self) -> tuple[States, Any, Any]:
        """The same on the inputs as they are. A law that ignores the black start's ramp gets it."""
        x, v_star, delta_omega = self.run_step(self.now)
        read = self.reads(self.state_writes(x) | self.output("v_star", v_star))
        if self.law.forms_grid and INPUTS["v_reference"] not in read:
            v_star = v_star * (self.now.v_reference / self.law.unit.v0)
        return x, v_star, delta_omega

    def steady_equations(self) -> list[int]:
        """What is 0 in steady state: each state's change, and the errors of v* and Δω.

        Measurements and v* are given in a frame along the capacitor voltage.
        """
        back = exp(-1j * memory.read(self.graph, ANGLE, 0.0))
        now = self.now
        x, v_star, delta_omega = self.run_step(
            now._replace(i_l=now.i_l * back, v_c=now.v_c * back, i_g=now.i_g * back)
        )
        errors = self.errors(x, v_star - self.v_star * back, delta_omega - self.delta_omega)
        return [memory.written(self.graph, 0, 0.0, error)[0] for error in errors]

    def errors(self, x: States, of_voltage: Any, of_frequency: Any) -> list[Any]:
        """The change of each number among the states, and then these errors."""
        before, changes = self.present_states(), []
        for name, guess in self.guesses.items():
            if not isinstance(guess, bool):
                change = getattr(x, name) - getattr(before, name)
                changes += [change.real, change.imag][: 1 + isinstance(guess, complex)]
        return [*changes, of_voltage.real, of_voltage.imag, of_frequency]

    @property
    def number_slots(self) -> list[int]:
        """The slots of the states that are no flags."""
        flags = {self.slots[name] for name, guess in self.guesses.items() if type(guess) is bool}
        return [slot for slot in range(FIRST_STATE, self.end) if slot not in flags]
