"""The launcher under an emulation of how Windows differs. It has not run on Windows."""

import os
import signal

from helpers import is_alive, island, rows_written, unit, wait_for, write

import kappagrid

EMULATION = """
import multiprocessing, os, signal, subprocess

# There is no fork, no process group to kill, and no job control.
multiprocessing.get_context = lambda _=None, real=multiprocessing.get_context: real("spawn")
del os.killpg, signal.SIGHUP, signal.SIGTSTP

# A signal from another process cannot be caught.
os.kill = lambda pid, number, real=os.kill: real(pid, signal.SIGKILL if number else 0)

# Ctrl-C reaches every process of the console, unless it was started with this flag.
subprocess.CREATE_NEW_PROCESS_GROUP = 0x200

def start(self, *arguments, real=subprocess.Popen.__init__, **options):
    options.pop("start_new_session", None)
    is_apart = options.pop("creationflags", 0) & 0x200
    real(self, *arguments, **options, **({"process_group": 0} if is_apart else {}))

subprocess.Popen.__init__ = start
"""


def test_spawned_roles_get_no_pipe_to_hang_on_and_ctrl_c_is_a_clean_end(start, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(EMULATION)
    env = {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])}
    scenario = write(tmp_path / "s.json", island(unit(mode="gfm"), step="100 us"))
    flags = "--out", "out", "--realtime", "--until-stopped"
    run = start("kappagrid", "run", scenario, *flags, env=env, start_new_session=True)
    wait_for(lambda: rows_written(tmp_path / "out") > 300)
    family = run.family()
    # CPython's issue 78961: a child hangs at its start on a pipe that its parent is reading.
    assert os.readlink(f"/proc/{run.role('agent inv').pid}/fd/0") == os.devnull
    assert os.getpgid(run.role("plant").pid) != run.popen.pid
    os.killpg(run.popen.pid, signal.SIGINT)
    assert run.wait() == 0
    wait_for(lambda: not any(map(is_alive, family)), 5)
    result = kappagrid.open_result(tmp_path / "out")
    assert (result.status, len(result.summary["inverters"])) == ("finished", 1)
