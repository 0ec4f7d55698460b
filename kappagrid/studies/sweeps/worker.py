"""A local worker's process. It sets up how it ends before its slow imports."""

import gc
import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
from contextlib import suppress
from typing import Any

from kappagrid.runtime.processes.ahead import ONE_BLAS_THREAD


def work(pipe: Any, scratch: str) -> None:
    """Send None, and then answer each case with its outcome."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_sweep, args=(scratch,), daemon=True).start()
    os.environ.update(ONE_BLAS_THREAD)
    tempfile.tempdir = scratch
    gc.disable()  # Imports make many objects that last, and each case would walk them again.

    import kappagrid.runtime.inprocess  # noqa: F401

    from .case import Outcome, run_case
    from .metrics import failed

    gc.freeze()
    gc.enable()
    outcome = None
    with suppress(EOFError, OSError):
        while True:
            pipe.send(outcome)
            case = pipe.recv()
            try:
                outcome = run_case(case)
            except Exception as error:
                outcome = Outcome(failed(f"{type(error).__name__}: {error}"))


def _end_with_the_sweep(scratch: str) -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)
