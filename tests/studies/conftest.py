import sys

import pytest
from helpers import free_port, is_listening, wait_for


@pytest.fixture
def start_dask(start):
    """Starts a scheduler with workers. Gives its address and the workers' processes."""

    def begin(workers, threads):
        address = f"tcp://127.0.0.1:{(port := free_port())}"
        dask = sys.executable, "-m", "dask"
        quiet = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        start(*dask, "scheduler", "--port", port, *quiet)
        wait_for(lambda: is_listening(port))
        command = *dask, "worker", address, "--nthreads", threads, "--no-nanny", *quiet
        started = [start(*command) for _ in range(workers)]
        wait_for(lambda: all("Registered to" in worker.output for worker in started))
        return address, started

    return begin
