"""Runs each command in a fork of a Python that has loaded kappagrid, which saves it a second."""

import gc
import json
import os
import runpy
import signal
import subprocess
import sys
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

_LOADED = ("kappagrid.analysis", "kappagrid.cli.main", "matplotlib.figure", "pandas")


@contextmanager
def warm_python(log):
    """Gives a function that takes the place of `manual.as_in_a_terminal`."""
    from project.manual import ENVIRONMENT, as_in_a_terminal

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-P", __file__], env=ENVIRONMENT, **pipes) as server:

        def execute(command, folder):
            if command[0] == "sh":
                return as_in_a_terminal(command, folder)
            print(json.dumps([command, str(folder), str(log)]), file=server.stdin, flush=True)
            status, printed = server.stdout.readline(), log.read_text(encoding="utf-8")
            assert status == "0\n", f"{command}\n{printed[-4000:]}"
            return printed

        yield execute


def _become(command, folder, log):
    signal.alarm(250)
    os.chdir(folder)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    with open(log, "w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    sys.argv = command
    if command[0] == "kappagrid":
        import_module("kappagrid.cli.main").main()
    else:
        (script := Path("block.py").absolute()).write_text(command[-1], encoding="utf-8")
        sys.path.insert(0, folder)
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
        print(os.waitpid(child, 0)[1], flush=True)


if __name__ == "__main__":
    _serve()
