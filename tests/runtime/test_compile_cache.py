"""A compile cache that is damaged or full costs time, and nothing else."""

import os
import random
import resource
import subprocess
import sys

PROGRAM = """
from kappagrid.compiler import jit

@jit.kernel
def {name}(x: float) -> float:
    return 2 * x
"""
ENDING = """
kernels = {names}
on_disk = sum(map(jit.is_on_disk, kernels))
values = {{kernel(21.0) for kernel in kernels}}
print(values, on_disk, sum(bool(kernel.stats.cache_hits) for kernel in kernels))
"""
DAMAGES = {
    "empty": lambda data: b"",
    "cut_short": lambda data: data[:-9],
    "garbage": lambda data: random.Random(0).randbytes(len(data)),
    "one_bit": lambda data: data[:900] + bytes([data[900] ^ 1]) + data[901:],
}


def doubled(folder, **options):
    """Gives the values of four small kernels, how many were on disk, and how many were loaded."""
    text = "".join(PROGRAM.format(name=name) for name in DAMAGES)
    (folder / "small.py").write_text(text + ENDING.format(names=", ".join(DAMAGES)))
    return subprocess.run(
        [sys.executable, "-B", folder / "small.py"],
        env=os.environ | {"KAPPAGRID_CACHE": str(folder / "cache")},
        capture_output=True,
        text=True,
        **options,
    )


def test_damaged_kernels_are_compiled_again_and_kept(tmp_path):
    assert doubled(tmp_path).stdout == "{42.0} 0 0\n"
    for name, damage in DAMAGES.items():
        (path,) = tmp_path.glob(f"cache/*/{name}-*")
        path.write_bytes(damage(path.read_bytes()))
    done = doubled(tmp_path)
    assert (done.stdout, done.stderr) == ("{42.0} 0 0\n", "")
    assert doubled(tmp_path).stdout == "{42.0} 4 4\n"


def test_a_full_cache_is_named_once_and_the_program_goes_on(tmp_path):
    done = doubled(tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99)))
    assert done.stdout == "{42.0} 0 0\n"
    (note,) = done.stderr.splitlines()
    assert f"compile cache {tmp_path / 'cache'}" in note
    assert "File too large" in note
    assert not [*tmp_path.glob("cache/*/*")]
