"""Starting the supervisor before its job is known, so that its imports overlap the command's."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

ONE_BLAS_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_waiting: list["subprocess.Popen[bytes]"] = []


def take_supervisor() -> "subprocess.Popen[bytes]":
    """One that waits for its job on standard input."""
    if _waiting:
        return _waiting.pop()
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "kappagrid.runtime.processes.supervisor"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ONE_BLAS_THREAD,
        # Either keeps the terminal's Ctrl-C from the roles, each on its own kind of system.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


@contextmanager
def supervisor_ahead() -> Iterator[None]:
    """It is ended again if no run has taken it."""
    _waiting.append(take_supervisor())
    try:
        yield
    finally:
        while _waiting:
            with _waiting.pop() as unused:
                unused.kill()
