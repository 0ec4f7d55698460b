"""Preparing a local worker's process. It sets up how it ends before its slow imports."""

import gc
import os
import shutil
import signal
import tempfile
import threading
import time
from contextlib import suppress

import psutil


def prepare(sweep_pid: int, scratch: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _end_with(sweep_pid, scratch)
    if hasattr(os, "register_at_fork"):
        # A process that a policy forks inherits the pipe by which loky sees the worker die.
        worker_pid = os.getpid()
        os.register_at_fork(after_in_child=lambda: _end_with(worker_pid))
    tempfile.tempdir = scratch
    gc.disable()  # Imports make many objects that last, and each case would walk them again.

    import kappagrid.runtime.inprocess
    import kappagrid.studies.sweeps.case  # noqa: F401

    gc.freeze()
    gc.enable()


def _end_with(pid: int, scratch: str | None = None) -> None:
    """End this process, and delete `scratch`, once another process has ended."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            other = psutil.Process(pid)
            while other.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
