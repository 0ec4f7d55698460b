"""The converters' machine code and memory. Those of one kind share a block, one to a lane."""

from typing import Any

import numpy as np

from kappagrid.broker.fastlink.buffers import SLOTS, Reply, Sample
from kappagrid.compiler.batches import Batch
from kappagrid.compiler.jit import Array, Records, records
from kappagrid.compiler.tracing.machine_code import address, aligned, lanes_for

from ..kernel.converters import STAGE
from ..kernel.state import Bridge
from .kind import Kind, kinds_of
from .stages import INDEXES, code_of


class ConverterLanes:
    def __init__(self, bridges: Records[Bridge]) -> None:
        alike: dict[Kind, list[int]] = {}
        kinds, buses = kinds_of(bridges), bridges["node"] // 3
        for n in np.argsort(buses, kind="stable").tolist():
            alike.setdefault(kinds[n], []).append(n)
        self._kinds = sorted(alike)
        self.buses = [buses[alike[kind]] for kind in self._kinds]
        """For each batch: the bus to which each of its converters adds its current."""
        self.batches, blocks = records(len(alike), Batch), list[Array]()
        for batch, kind in zip(self.batches, self._kinds, strict=True):
            batch["first"], batch["count"] = sum(map(len, blocks)), len(alike[kind])
            batch["lanes"], batch["slots"] = lanes_for(len(alike[kind])), code_of(kind)[1]
            blocks.append(_blocks(bridges, alike[kind], batch["slots"], batch["lanes"]))
        self.memory = aligned(np.concatenate([np.zeros(0), *blocks]))
        self._link()

    def _link(self) -> None:
        """Addresses hold in one process only."""
        for batch, kind in zip(self.batches, self._kinds, strict=True):
            (functions, size), width = code_of(kind), int(batch["lanes"])
            batch["functions"] = [address(functions[name], width, size) for name in STAGE._fields]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link()


def _blocks(bridges: Records[Bridge], members: list[int], slots: int, width: int) -> Array:
    """[block, slot, lane], flat. A spare lane repeats the last converter."""
    n = np.pad(members, (0, -len(members) % width), "edge")
    ends = bridges[["wires", "node", "live", "neutral"]][n]
    offsets: dict[str, Any] = {
        "bridge": n * Bridge.dtype.itemsize,
        "reply": n * SLOTS * Reply.dtype.itemsize,
        "sample": n * SLOTS * Sample.dtype.itemsize,
        "dc_voltage": n * SLOTS * 8,
        "node": 8 * np.where(ends["wires"] == 2, ends["live"], ends["node"]),
        "neutral": 8 * ends["neutral"],
    }
    blocks = np.zeros((len(n) // width, slots, width), np.int64)
    for slot, name in enumerate(INDEXES):
        blocks[:, slot] = offsets[name].reshape(-1, width)
    return blocks.view(float).ravel()
