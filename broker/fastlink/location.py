"""Where the shared memory of a run is a file."""

import os
import tempfile
from pathlib import Path


def default_folder() -> Path:
    return Path("/dev/shm" if os.access("/dev/shm", os.W_OK) else tempfile.gettempdir())


def memory_path(folder: Path, run: str) -> Path:
    return folder / f"kappagrid-{run}"
