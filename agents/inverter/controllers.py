"""Several inverters' controllers: their agents' records, their memory, and their machine code."""

from typing import Any

import numpy as np

from kappagrid.jit import Array, records
from kappagrid.scenarios.schema.inverter import Inverter
from kappagrid.tracing.code import Function
from kappagrid.tracing.machine_code import address, lanes_for

from .compiled import BATCH, FUNCTIONS, Compiled
from .sampling import code_of
from .slots import FIRST_STATE, KINDS, LAW, SLOTS

_LINE = 8
"""Floats in a cache line, on which each block begins."""


class Controllers:
    """`controllers["frame"]` reads or writes a slot of them all."""

    def __init__(self, agents: Array, units: list[Inverter], lanes: int | None = None) -> None:
        self.agents, self.programs = agents, [unit.law.program for unit in units]
        self._codes = [code_of(unit) for unit in units]
        alike: dict[tuple[Function, int], list[int]] = {}
        for n, code in enumerate(self._codes):
            alike.setdefault((code.functions["step"], len(code.memory)), []).append(n)
        self._members, batches = list(alike.values()), records(len(alike), BATCH)
        place, end = agents["place"], 0
        sources = []
        for batch, ((_, size), members) in zip(batches, alike.items(), strict=True):
            width = lanes or lanes_for(len(members))
            batch.first, batch.blocks = end, -(-len(members) // width)
            # A spare lane is a blocked copy of the last controller, so it divides by no zero.
            for k in range(batch.blocks * width):
                block, lane = divmod(k, width)
                first, n = end + block * size * width + lane, members[min(k, len(members) - 1)]
                sources.append((slice(first, first + size * width, width), self._codes[n].memory))
                if k < len(members):
                    place["first"][n], place["lanes"][n] = first, width
            end += -(-batch.blocks * size * width // _LINE) * _LINE
        memory = np.zeros(end + _LINE)
        memory = memory[-memory.ctypes.data // 8 % _LINE :][:end]
        for own, values in sources:
            memory[own] = values
        self.compiled = Compiled(agents, batches, memory)
        self._first, self._lanes = place["first"].astype(int), place["lanes"].astype(int)
        self["frame"] = 1
        self._link()

    def _link(self) -> None:
        """Addresses hold in one process only."""
        place = self.agents["place"]
        for batch, members in zip(self.compiled.batches, self._members, strict=True):
            code = self._codes[members[0]]
            batch["step"] = address(
                code.functions["step"], int(self._lanes[members[0]]), len(code.memory)
            )
        for name in FUNCTIONS:
            found = {id(code): code for code in self._codes}
            addresses = {key: address(code.functions[name]) for key, code in found.items()}
            place[name] = [addresses[id(code)] for code in self._codes]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link()

    def __len__(self) -> int:
        return len(self.agents)

    def __getitem__(self, name: str) -> Array:
        at, memory = self._first + SLOTS[name] * self._lanes, self.compiled.memory
        if isinstance(KINDS[name], complex):
            return memory[at] + 1j * memory[at + self._lanes]
        return memory[at]

    def __setitem__(self, name: str, values: Any) -> None:
        at, memory = self._first + SLOTS[name] * self._lanes, self.compiled.memory
        memory[at] = np.real(values)
        if isinstance(KINDS[name], complex):
            memory[at + self._lanes] = np.imag(values)

    def _view(self, n: int, slot: int, count: int) -> Array:
        lanes = self._lanes[n]
        return self.compiled.memory[self._first[n] + slot * lanes :: lanes][:count]

    def view(self, n: int, name: str) -> Array:
        """One controller's slot, as one or two floats that can be written."""
        return self._view(n, SLOTS[name], 1 + isinstance(KINDS[name], complex))

    def all_slots(self, n: int) -> Array:
        """Likewise its whole memory."""
        return self._view(n, 0, len(self._codes[n].memory))

    def all_states(self, n: int) -> Array:
        """Or all of its law's states."""
        return self._view(n, FIRST_STATE, LAW + self.programs[n].size - FIRST_STATE)

    def states(self, n: int) -> dict[str, Array]:
        """And each by its name."""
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
        vars(other).update(vars(self), agents=self.agents.copy())
        other.compiled = self.compiled._replace(
            agents=other.agents, memory=self.compiled.memory.copy()
        )
        return other

    def restore(self, earlier: "Controllers") -> None:
        self.agents[:], self.compiled.memory[:] = earlier.agents, earlier.compiled.memory
