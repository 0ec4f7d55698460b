"""Several inverters' controllers: their agents' settings, their memory, and their machine code."""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from kappagrid.broker.fastlink import buffers
from kappagrid.compiler.batches import Batch
from kappagrid.compiler.jit import Array, Records, address_of, records
from kappagrid.compiler.jit.marks import at
from kappagrid.compiler.tracing.actions import Action
from kappagrid.compiler.tracing.code import Code
from kappagrid.compiler.tracing.machine_code import address, aligned, lanes_for
from kappagrid.scenarios.schema.inverters.inverter import Inverter

from . import code_pointers, ramps, restart, supervision
from .averages import update_mean
from .batch_functions import BYTES_PER_PORT, actions_on_buffers, step_on_buffers, while_all_run
from .code_pointers import ARRAYS, FUNCTIONS, Compiled, LoopState, Place
from .kernel import answer_samples
from .record import Agent
from .slots import FIRST_STATE, GIVEN_SLOTS, KINDS, LAW, SLOT, SLOTS, STRIDE
from .supervision import AFTER_LAW, BEFORE_LAW, traced
from .traced_sample import code_of

_STAGES: dict[int, tuple[Action, ...]] = {
    code_pointers.BEFORE: (*BEFORE_LAW, supervision.answer),
    code_pointers.AFTER: (*AFTER_LAW, supervision.answer),
    code_pointers.MEAN: (update_mean,),
}
_ON_ONE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)


@cache
def _on_one(action: Action) -> Callable[[int, int], None]:
    return _ON_ONE(address(traced(action)))


def _size(name: str) -> int:
    return 1 + isinstance(KINDS[name], complex)


class Controllers:
    """`controllers["frame"]` reads or writes a slot of them all.

    `agents` is only to be read. The traced code has a copy of it, as in the slot `agent.v0`.
    """

    def __init__(
        self, agents: Records[Agent], units: list[Inverter], lanes: int | None = None
    ) -> None:
        self.agents, self.programs = agents, [unit.law.program for unit in units]
        self._codes = [code_of(unit) for unit in units]
        self._members = _alike(self._codes)
        batches, blocks = records(len(self._members), Batch), list[Array]()
        self._first, self._lanes = np.zeros((2, len(units)), int)
        for batch, members in zip(batches, self._members, strict=True):
            width = lanes or lanes_for(len(members))
            batch["first"], batch["count"] = sum(part.size for part in blocks), len(members)
            blocks.append(part := self._blocks(members, width))
            batch["slots"], batch["lanes"] = part.shape[1:]
            block, lane = np.divmod(np.arange(len(members)), width)
            self._first[members] = batch["first"] + block * part[0].size + lane
            self._lanes[members] = width
        places, ports = records(len(units), Place), agents["port"]
        places["first"], places["lanes"], places["port"] = self._first, self._lanes, ports
        memory = aligned(np.concatenate([np.zeros(0), *(part.ravel() for part in blocks)]))
        addresses = np.zeros((buffers.SLOTS, len(ARRAYS)), np.int64)
        has_dc, loop = np.array([bool(unit.dc_link) for unit in units], bool), records(1, LoopState)
        ports, loop["with_dc"] = np.r_[ports[has_dc], ports[~has_dc]], has_dc.sum()
        self.compiled = Compiled(places, batches, memory, addresses, ports, loop)
        for name in (name for name in SLOTS if name.startswith("agent.")):
            self[name] = at(agents, tuple(name.split(".")[1:]))
        self._link()
        self.act(supervision.initialise)

    def _blocks(self, members: list[int], width: int) -> Array:
        """[block, slot, lane]. A spare lane is a blocked copy of the last controller.

        The last slot has the distance to the first block with the same constants.
        """
        padded = members + members[-1:] * (-len(members) % width)
        ports = self.agents["port"][padded].astype(np.int64)
        slots = np.c_[[self._codes[n].memory for n in padded], np.zeros(len(padded))]
        slots[:, ARRAYS] = np.outer(ports, [BYTES_PER_PORT[array] for array in ARRAYS]).view(float)
        blocks = slots.reshape(-1, width, slots.shape[1]).transpose(0, 2, 1)
        constants, first_with = self._codes[members[0]].constants, dict[bytes, int]()
        for n, block in enumerate(blocks):
            block[STRIDE].view(np.int64)[:] = block.nbytes
            first = first_with.setdefault(block[constants].tobytes(), n)
            block[constants.stop].view(np.int64)[:] = (first - n) * block.nbytes
        return blocks

    def _link(self) -> None:
        """Addresses hold in one process only."""
        loop = self.compiled.loop
        loop["answer"] = address_of(answer_samples)
        for action in (ramps.set_inputs, restart.start, supervision.resume):
            loop[action.__name__] = address(traced(action))
        for action in (restart.stand_by, restart.order_start, ramps.follow_ramps):
            loop["alarms"][action.__name__] = 1 << BEFORE_LAW.index(action)
        loop["alarms"]["block"] = 1 << AFTER_LAW.index(restart.block)
        for batch, members in zip(self.compiled.batches, self._members, strict=True):
            code, agents, width = self._codes[members[0]], self.agents[members], int(batch["lanes"])
            omega_0, protected = float(agents["omega_0"][0]), agents["protection"]["enabled"].any()
            step = step_on_buffers(code.functions["step"], code.constants, omega_0, bool(protected))
            for stage, function in {
                code_pointers.STEP: step,
                code_pointers.STEP_RUNNING: while_all_run(step),
                code_pointers.RETUNE: code.functions["retune"],
            }.items():
                batch["functions"][stage] = address(function, width, int(batch["slots"]))
            for stage, actions in _STAGES.items():
                batch["functions"][stage] = address(actions_on_buffers(*actions), width, LAW)
        found = {id(code): code for code in self._codes}
        for name in FUNCTIONS:
            addresses = {key: address(code.functions[name]) for key, code in found.items()}
            self.compiled.places[name] = [addresses[id(code)] for code in self._codes]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link()

    def __len__(self) -> int:
        return len(self.agents)

    def indices(self, *names: str) -> Array:
        """[controller, number]: where these slots are in the memory. A vector has two numbers."""
        slots = [SLOTS[name] + k for name in names for k in range(_size(name))]
        return self._first[:, None] + np.outer(self._lanes, slots)

    def __getitem__(self, name: str) -> Array:
        where, memory = self._first + SLOTS[name] * self._lanes, self.compiled.memory
        if isinstance(KINDS[name], complex):
            return memory[where] + 1j * memory[where + self._lanes]
        return memory[where]

    def __setitem__(self, name: str, values: Any) -> None:
        where, memory = self._first + SLOTS[name] * self._lanes, self.compiled.memory
        memory[where] = np.real(values)
        if isinstance(KINDS[name], complex):
            memory[where + self._lanes] = np.imag(values)

    def act(self, action: Action, step: int = 0) -> None:
        """Have each of them do an action at this sample."""
        self["step"], memory = step, self.compiled.memory.ctypes.data
        for first, lanes in zip(self._first.tolist(), self._lanes.tolist(), strict=True):
            _on_one(action)(memory + 8 * first, lanes)

    def command(self, n: int, values: Sequence[float | None], step: int) -> None:
        """`values` are the fields of a `Command`, which the slot `step` follows."""
        slots = self._view(n, 0, SLOT.step + 1)
        slots[SLOTS["command.kappa_v"] :] = *values, step
        _on_one(ramps.take_command)(slots.ctypes.data, slots.strides[0] // 8)

    def take_given(self, other: "Controllers", factors: Mapping[str, Any]) -> None:
        """Copy what commands and slow logic have set. `factors` has one for each scale."""
        for name, mark in GIVEN_SLOTS.items():
            is_scaled = mark.scale and isinstance(KINDS[name], float)
            self[name] = other[name] * (factors[str(mark.scale)] if is_scaled else 1)

    def _view(self, n: int, slot: int, count: int) -> Array:
        lanes = self._lanes[n]
        return self.compiled.memory[self._first[n] + slot * lanes :: lanes][:count]

    def view(self, n: int, name: str) -> Array:
        """One controller's slot, as one or two floats that can be written."""
        return self._view(n, SLOTS[name], _size(name))

    def all_slots(self, n: int) -> Array:
        """A view of one controller's memory, but for what says where it is."""
        return self._view(n, 0, len(self._codes[n].memory))[STRIDE + 1 :]

    def all_states(self, n: int) -> Array:
        """A view of all the states of one controller's law."""
        return self._view(n, FIRST_STATE, LAW + self.programs[n].size - FIRST_STATE)

    def states(self, n: int) -> dict[str, Array]:
        """A view of each state of one controller's law, by the state's name."""
        program = self.programs[n]
        return {
            name: self._view(n, LAW + slot, 1 + isinstance(program.guesses[name], complex))
            for name, slot in program.slots.items()
        }

    def law_inputs(self, members: list[int]) -> Array:
        """[slot, member]: what lies before the states in each law's own memory."""
        slots = np.arange(LAW, FIRST_STATE)[:, None]
        return self.compiled.memory[self._first[members] + slots * self._lanes[members]]

    def copy(self) -> "Controllers":
        other = object.__new__(Controllers)
        vars(other).update(vars(self))
        other.compiled = self.compiled.replace(memory=self.compiled.memory.copy())
        return other

    def restore(self, earlier: "Controllers") -> None:
        self.compiled.memory[:] = earlier.compiled.memory


def _alike(codes: list[Code]) -> list[list[int]]:
    """The numbers of those that differ only in their constants."""
    groups: dict[object, list[int]] = {}
    known: dict[int, list[int]] = {}
    for n, code in enumerate(codes):
        if id(code) not in known:
            key = code.functions["step"], code.functions["retune"], code.constants
            known[id(code)] = groups.setdefault(key, [])
        known[id(code)].append(n)
    return list(groups.values())
