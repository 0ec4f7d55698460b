"""Which inverters share a process, and which core each process gets."""

import os


def groups(names: list[str], count: int | None) -> list[list[str]]:
    """Split the inverters, in order, into that many groups of nearly equal size."""
    count = min(count or len(names), len(names))
    return [names[n * len(names) // count : (n + 1) * len(names) // count] for n in range(count)]


def cores_for(processes: int) -> list[int]:
    """A core for the plant and then for each agent process, where they outnumber the cores.

    Left to itself the scheduler spreads yielding processes unevenly, and every exchange waits for
    the fullest core.
    """
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    return [cores[n % len(cores)] for n in range(processes)] if 1 < len(cores) < processes else []
