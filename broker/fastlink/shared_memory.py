"""The sample buffers and their counters in a file that processes on one host map into memory."""

import mmap
import os
from pathlib import Path
from typing import Any

import numpy as np

from kappagrid.errors import RunError

from .buffers import SLOTS, Reply, Sample, SampleBuffers

_LINE = 64


class SharedMemory:
    """The plant's counter, one for each inverter, the replies, the samples and the DC voltages."""

    def __init__(self, path: Path, inverters: int, create: bool) -> None:
        counters, slots = _LINE * (1 + inverters), SLOTS * inverters
        samples_at = counters + slots * Reply.dtype.itemsize
        voltages_at = samples_at + slots * Sample.dtype.itemsize
        size = voltages_at + slots * 8
        try:
            descriptor = os.open(path, os.O_RDWR | (os.O_CREAT | os.O_EXCL if create else 0), 0o600)
            with open(descriptor, "r+b") as file:
                if create:
                    file.write(bytes(size))
                    file.flush()
                self._memory = mmap.mmap(descriptor, size)
        except (OSError, ValueError) as error:
            fix = (
                "make room there, or start `kappagrid plant` with another --shm-dir"
                if create
                else "use --coupling tcp on another host"
            )
            raise RunError(f"cannot share memory through {path}: {error}; {fix}") from None
        self._counters = self._array(np.dtype(np.int64), counters // 8, 0, _LINE // 8)
        self.buffers = SampleBuffers(
            samples=self._array(np.dtype((np.record, Sample.dtype)), slots, samples_at, SLOTS),
            replies=self._array(np.dtype((np.record, Reply.dtype)), slots, counters, SLOTS),
            dc_voltages=self._array(np.dtype(float), slots, voltages_at, SLOTS),
        )

    def _array(self, kind: np.dtype[Any], count: int, offset: int, width: int) -> Any:
        return np.frombuffer(self._memory, kind, count, offset).reshape(-1, width)

    @property
    def plant_counter(self) -> int:
        return int(self._counters.ctypes.data)

    def agent_counter(self, ports: list[int]) -> int:
        return self.plant_counter + _LINE * (1 + ports[0])

    def agent_count(self, ports: list[int]) -> int:
        """How many samples the agent process of these ports has answered."""
        return int(self._counters[1 + ports[0], 0]) // 2

    def reset_agent(self, ports: list[int], count: int) -> None:
        self._counters[1 + ports[0]] = 0
        self._counters[1 + ports[0], 0] = 2 * count
