"""The floor under `shm`: processes that only pass the turn, by yielding in a loop.

Prints the simulated seconds per wall second that this allows, at two steps for each exchange.
"""

import mmap
import os
import sys
import time

import numba
import numpy as np

from kappagrid.broker.link import system

from .circuits import STEP

_LINE = 64


@numba.njit
def _plant(counters: int, agents: int, first: int, last: int) -> None:
    for turn in range(first, last + 1):
        system.exchange(counters, turn)
        for n in range(1, agents + 1):
            while system.load(counters + n * _LINE) < turn:
                system.give_way()


@numba.njit
def _agent(counters: int, n: int, last: int) -> None:
    for turn in range(1, last + 1):
        while system.load(counters) < turn:
            system.give_way()
        system.exchange(counters + n * _LINE, turn)


def speed(agents: int, duration: float) -> float:
    memory = mmap.mmap(-1, _LINE * (agents + 1))
    turns = round(duration / STEP / 2)
    counters = np.frombuffer(memory, np.int64).ctypes.data
    _plant(counters, agents, 1, 0)
    _agent(counters, 1, 0)
    for n in range(1, agents + 1):
        if not os.fork():
            _agent(counters, n, turns + 1)
            os._exit(0)
    _plant(counters, agents, 1, 1)
    began = time.perf_counter()
    _plant(counters, agents, 2, turns + 1)
    seconds = time.perf_counter() - began
    for _ in range(agents):
        os.wait()
    return duration / seconds


if __name__ == "__main__":
    print(speed(int(sys.argv[1]), float(sys.argv[2])))
