"""The least time that `shm` could take: processes that compute nothing, and only take turns.

They are bound to cores as kappagrid's processes are, and they wait in the same way. Prints the
simulated seconds per wall second that this allows, at two steps for each exchange.
"""

import mmap
import os
import sys
import time

import numba
import numpy as np

from kappagrid.compiler.jit import system
from kappagrid.runtime.processes.placement import cores_for

from .circuits import STEP

_LINE = 64


@numba.njit
def _plant(counters: int, shares_core: np.ndarray, first: int, last: int) -> None:
    for turn in range(first, last + 1):
        system.exchange(counters, turn)
        for yields in (True, False):
            for n in range(1, len(shares_core)):
                while shares_core[n] == yields and system.load(counters + n * _LINE) < turn:
                    if yields:
                        system.give_way()


@numba.njit
def _agent(counters: int, n: int, last: int) -> None:
    for turn in range(1, last + 1):
        while system.load(counters) < turn:
            system.give_way()
        system.exchange(counters + n * _LINE, turn)


def _hold_to(core: int | None) -> None:
    if core is not None:
        os.sched_setaffinity(0, {core})


def speed(agents: int, duration: float) -> float:
    memory = mmap.mmap(-1, _LINE * (agents + 1))
    turns = round(duration / STEP / 2)
    counters = np.frombuffer(memory, np.int64).ctypes.data
    cores = cores_for(agents + 1) or [None] * (agents + 1)
    shares_core = np.array([core == cores[0] for core in cores])
    _plant(counters, shares_core, 1, 0)
    _agent(counters, 1, 0)
    for n in range(1, agents + 1):
        if not os.fork():
            _hold_to(cores[n])
            _agent(counters, n, turns + 1)
            os._exit(0)
    _hold_to(cores[0])
    _plant(counters, shares_core, 1, 1)
    began = time.perf_counter()
    _plant(counters, shares_core, 2, turns + 1)
    seconds = time.perf_counter() - began
    for _ in range(agents):
        os.wait()
    return duration / seconds


if __name__ == "__main__":
    print(speed(int(sys.argv[1]), float(sys.argv[2])))
