"""Runs each command in a fork of a Python that has loaded kappagrid, which saves it a second.

As a program, this file is that Python. It reads a command from each line, and prints its exit code.
"""

import atexit
import gc
import json
import os
import runpy
import signal
import subprocess
import sys
import tempfile
from functools import cache
from importlib import import_module
from pathlib import Path

_LOADED = ("kappagrid.analysis", "kappagrid.cli.main", "matplotlib.figure", "pandas")
_BEFORE_ANY_TEST = {"env": dict(os.environ), "cwd": os.getcwd()}


@cache
def _server():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-P", __file__]
    server = subprocess.Popen(command, process_group=0, **pipes, **_BEFORE_ANY_TEST)
    atexit.register(server.communicate)
    return server


def run_forked(command, cwd, joined=False):
    """As `subprocess.run`, for `kappagrid …` or `python -c …`. `joined` puts stderr in stdout."""
    server = _server()
    with tempfile.TemporaryDirectory() as folder:
        out, errors = (os.path.join(folder, name) for name in ("out", "errors"))
        job = command, os.path.abspath(cwd), dict(os.environ), out, out if joined else errors
        try:
            print(json.dumps(job), file=server.stdin, flush=True)
            code = int(server.stdout.readline())
        except BaseException:  # Such as the test's time limit.
            os.killpg(server.pid, signal.SIGKILL)
            _server.cache_clear()
            raise
        printed = [Path(path).read_text(encoding="utf-8") for path in dict.fromkeys(job[-2:])]
    return subprocess.CompletedProcess(command, code, *printed)


def _become(command, cwd, environment, *outputs):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate([os.devnull, *outputs]):
        os.dup2(os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND), descriptor)
    sys.argv = command
    if command[0] == "kappagrid":
        import_module("kappagrid.cli.main").main()
    else:
        (script := Path("block.py").absolute()).write_text(command[-1], encoding="utf-8")
        sys.path.insert(0, cwd)
        runpy.run_path(str(script), run_name="__main__")


def _serve():
    for name in _LOADED:
        import_module(name)
    import_module("kappagrid").run("on-grid-transitions", coupling="inprocess")
    gc.collect()
    gc.freeze()
    for line in sys.stdin:
        if not (child := os.fork()):
            _become(*json.loads(line))
            sys.exit()
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


if __name__ == "__main__":
    _serve()
