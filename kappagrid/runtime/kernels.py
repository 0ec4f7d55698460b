"""Loading the kernels before a run, and compiling them the first time."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from kappagrid.agents.inverter.primary.kernel import answer_samples, suppose_steady, take_over
from kappagrid.compiler import jit
from kappagrid.compiler.batches import help_out
from kappagrid.model.coupled_kernel import run_coupled
from kappagrid.model.threads import usable_cores
from kappagrid.plant.kernel.flows import read_means
from kappagrid.plant.kernel.observations import close_rows, read
from kappagrid.plant.kernel.step_loop import observe, sample, take_steps
from kappagrid.plant.scoring.kernel import score

_COMPILING = "Compiling the kernels for this machine, which takes 10 to 20 seconds. "
_ONCE = "This happens once."
_UNKEPT = "Set KAPPAGRID_CACHE to a writable folder to keep them."
OF_THE_PLANT = (take_steps, close_rows, observe, sample, read_means, score, read)
OF_THE_AGENTS = (run_coupled, take_over, suppose_steady, answer_samples)


def _kernels(separate: bool) -> list[Any]:
    """Those that every run needs. Any other takes a second, and is compiled on first use."""
    if not separate:
        return [*OF_THE_PLANT, *OF_THE_AGENTS]
    from kappagrid.agents.inverter.process import follow
    from kappagrid.broker.fastlink.endpoint import handshake, post_count, wait_for_counts
    from kappagrid.plant.process.server_kernel import serve

    link = (help_out, serve, follow, handshake, post_count, wait_for_counts)
    return [*OF_THE_PLANT, *link, *OF_THE_AGENTS]


@contextmanager
def _second_compiler() -> Iterator[None]:
    """Another process begins at the other end of the list. What it finishes is on disk."""
    other = None
    with suppress(OSError):
        quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        other = subprocess.Popen([sys.executable, "-P", "-m", __name__], **quiet)
    try:
        yield
    finally:
        if other:
            other.kill()
            other.wait()


def _is_any_missing(separate: bool) -> bool:
    return not all(kernel.signatures or jit.is_on_disk(kernel) for kernel in _kernels(separate))


def compile_missing(say: Callable[[str], None]) -> None:
    """For processes that will each run `inprocess`, so that they need only load the kernels."""
    if _is_any_missing(False):
        warm_up(False, say)


def warm_up(separate: bool, say: Callable[[str], None]) -> None:
    """Load a coupling's kernels now, so that no role waits for them later."""
    missing, is_kept = _is_any_missing(separate), bool(jit.cache_folder())
    if missing:
        say(_COMPILING + (_ONCE if is_kept else _UNKEPT))
    with _second_compiler() if missing and is_kept and usable_cores() > 1 else nullcontext():
        for kernel in _kernels(separate or (missing and is_kept)):
            jit.address_of(kernel)


if __name__ == "__main__":
    for function in reversed(_kernels(True)):
        jit.address_of(function)
