"""Several inverters' controllers: their agents' records, their memory, and their machine code."""

from typing import Any

import numpy as np

from kappagrid.batches import Batch
from kappagrid.broker.fastlink import buffers
from kappagrid.jit import Array, Records, address_of, records
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.tracing.code import Code
from kappagrid.tracing.machine_code import address, aligned, lanes_for

from .batched import BYTES_PER_PORT, MORE_SLOTS, step_on_buffers, while_all_run
from .compiled import ARRAYS, RETUNE, STEP, STEP_RUNNING, Compiled, LoopState
from .kernel import answer_samples
from .record import FUNCTIONS, Agent
from .sampling import code_of
from .slots import FIRST_STATE, KINDS, LAW, SLOTS


class Controllers:
    """`controllers["frame"]` reads or writes a slot of them all."""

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
            batch["first"], batch["count"] = sum(own.size for own in blocks), len(members)
            blocks.append(own := self._blocks(members, width))
            batch["slots"], batch["lanes"] = own.shape[1:]
            block, lane = np.divmod(np.arange(len(members)), width)
            self._first[members] = batch["first"] + block * own[0].size + lane
            self._lanes[members] = width
        agents["place"]["first"], agents["place"]["lanes"] = self._first, self._lanes
        memory = aligned(np.concatenate([np.zeros(0), *(own.ravel() for own in blocks)]))
        addresses = np.zeros((buffers.SLOTS, len(ARRAYS)), np.int64)
        has_dc, loop = np.array([bool(unit.dc_link) for unit in units], bool), records(1, LoopState)
        ports, loop["with_dc"] = (
            np.r_[agents["port"][has_dc], agents["port"][~has_dc]],
            has_dc.sum(),
        )
        self.compiled = Compiled(agents, batches, memory, addresses, ports, loop)
        self["frame"] = 1
        self._link()

    def _blocks(self, members: list[int], width: int) -> Array:
        """[block, slot, lane]. A spare lane is a blocked copy of the last controller."""
        padded = members + members[-1:] * (-len(members) % width)
        ports = self.agents["port"][padded].astype(np.int64)
        offsets = np.outer(ports, [BYTES_PER_PORT[array] for array in ARRAYS]).view(float)
        slots = np.c_[[self._codes[n].memory for n in padded], np.zeros(len(padded)), offsets]
        blocks = slots.reshape(-1, width, slots.shape[1]).transpose(0, 2, 1)
        constants, first_with = self._codes[members[0]].constants, dict[bytes, int]()
        for n, block in enumerate(blocks):
            first = first_with.setdefault(block[constants].tobytes(), n)
            block[constants.stop].view(np.int64)[:] = (first - n) * block.nbytes
        return blocks

    def _link(self) -> None:
        """Addresses hold in one process only."""
        self.compiled.loop["answer"] = address_of(answer_samples)
        for batch, members in zip(self.compiled.batches, self._members, strict=True):
            functions, size = self._codes[members[0]].functions, len(self._codes[members[0]].memory)
            omega_0, width = self.agents["omega_0"][members[0]], self._lanes[members[0]]
            step = step_on_buffers(
                functions["step"], self._codes[members[0]].constants, float(omega_0)
            )
            for stage, function in {
                STEP: step,
                STEP_RUNNING: while_all_run(step),
                RETUNE: functions["retune"],
            }.items():
                batch["functions"][stage] = address(function, int(width), size + MORE_SLOTS)
        found = {id(code): code for code in self._codes}
        for name in FUNCTIONS:
            addresses = {key: address(code.functions[name]) for key, code in found.items()}
            self.agents["place"][name] = [addresses[id(code)] for code in self._codes]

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
        """A view of one controller's whole memory."""
        return self._view(n, 0, len(self._codes[n].memory))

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
        vars(other).update(vars(self), agents=self.agents.copy())
        other.compiled = self.compiled.replace(
            agents=other.agents, memory=self.compiled.memory.copy()
        )
        return other

    def restore(self, earlier: "Controllers") -> None:
        self.agents[:], self.compiled.memory[:] = earlier.agents, earlier.compiled.memory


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
