"""A container's first process. It runs the role as its child, and ties its life to the plant's.

The plant's container holds a lock in a shared volume. Once that is free, the other containers end
as well, so that the stack ends by itself; unless a new plant starts at once, whose run they join.
"""

import fcntl
import itertools
import os
import re
import shlex
import signal
import struct
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

PLANT_LOCK = Path("/run/stack/plant")
RESULTS = Path("/results")
_SECRETS = Path("/run/role/env")
_LINGER = 4.0
"""Seconds after the plant's end. broker.sh has the same."""
_POLL, _GRACE = 0.1, 1.0


def plant_is_running() -> bool:
    try:
        with PLANT_LOCK.open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False


def _plant_has_ended() -> bool:
    return PLANT_LOCK.exists() and not plant_is_running()


class _Plant:
    """The plant that is running, or else the next one to start."""

    def __init__(self) -> None:
        self._started_at: int | None = None

    def lives(self) -> bool:
        """False also if another plant has taken its place since the last call."""
        try:
            started_at = PLANT_LOCK.stat().st_mtime_ns
        except FileNotFoundError:
            return self._started_at is None
        self._started_at = self._started_at or started_at
        return started_at == self._started_at and plant_is_running()


def _exit_code(code: int) -> int:
    return 128 - code if code < 0 else code


def as_on_the_host(line: str) -> str:
    """Paths as they are seen from the stack's folder, and the page's published port."""
    line = re.sub(r"(?<![\w./-])/(?:stack/|(?=results\b))", "", line)
    port = os.environ.get("KAPPAGRID_DASHBOARD_PORT", "8050")
    return line.replace("http://127.0.0.1:8050/", f"http://127.0.0.1:{port}/")


class _Container:
    def __init__(self, title: str) -> None:
        self._title = title
        self._child: subprocess.Popen[bytes] | None = None
        self._stopped = False
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)

    def _stop(self, number: int, _frame: object) -> None:
        self._stopped = True
        if self._child:
            self._child.send_signal(number)

    def _log(self, text: str) -> None:
        print(time.strftime("%Y-%m-%d %H:%M:%S"), f"{self._title}: {text}", flush=True)

    def _start(self, arguments: list[str]) -> "subprocess.Popen[bytes]":
        command = [sys.executable, "-P", "-m", "kappagrid", *arguments]
        self._child = child = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )

        def pass_on() -> None:
            for line in child.stdout or ():
                print(as_on_the_host(line.decode(errors="replace")), end="", flush=True)

        threading.Thread(target=pass_on).start()
        if self._stopped:
            child.terminate()
        return child

    def run_once(self, arguments: list[str]) -> int:
        return _exit_code(self._start(arguments).wait())

    def run_plant(self, arguments: list[str]) -> int:
        # The lock's name appears only once it is held, so that nobody takes it for an ended run.
        with (draft := PLANT_LOCK.with_suffix(".new")).open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if plant_is_running():
                self._log("this stack's plant is running already")
                return 1
            draft.replace(PLANT_LOCK)
            folder = os.environ["KAPPAGRID_OUT"] = _unused_folder()
            code = self.run_once(arguments)
        if code > 128:
            self._log(f"was killed by {signal.Signals(code - 128).name}")
            self.run_once(["finish", folder])
        return code

    def run_beside_the_plant(self, arguments: list[str]) -> int:
        while self._plant_is_expected():
            child, plant, failed_at = self._start(arguments), _Plant(), None
            while plant.lives() and not (self._stopped and child.poll() is not None):
                if code := child.poll():
                    # Unless the plant's end was the cause, Docker may start this container again.
                    failed_at = failed_at or time.monotonic()
                    if time.monotonic() > failed_at + _GRACE:
                        return _exit_code(code)
                time.sleep(_POLL)
            with suppress(subprocess.TimeoutExpired):
                # The dashboard still hands the report to an open page.
                child.wait(_LINGER + _GRACE if self._title == "dashboard" else _GRACE)
            child.kill()
            child.wait()
            Path(os.environ["KAPPAGRID_HEALTH_FILE"]).unlink(missing_ok=True)
        return 0

    def _plant_is_expected(self) -> bool:
        deadline = time.monotonic() + _LINGER
        while _plant_has_ended() and not self._stopped:
            if time.monotonic() > deadline:
                self._log("the plant has ended; for a new run: docker compose up")
                return False
            time.sleep(_POLL)
        return not self._stopped


def _unused_folder() -> str:
    """The result folder that `setup` made, or a new one if an earlier plant has used that."""
    given = Path(os.environ["KAPPAGRID_OUT"])
    if given.is_dir() and not any(given.iterdir()):
        return str(given)
    for n in itertools.count(2):
        with suppress(FileExistsError):
            (folder := RESULTS / f"{os.environ['KAPPAGRID_OUT_NAME']}-{n}").mkdir()
            break
    # Only root can chown it. A POSIX access list lets the owner of ./results write in it.
    owner, named_user, group, mask, others, nobody = 1, 2, 4, 16, 32, 2**32 - 1
    entries = [(owner, 7, nobody), (named_user, 7, RESULTS.stat().st_uid), (group, 5, nobody)]
    entries += [(mask, 7, nobody), (others, 5, nobody)]
    access = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)
    with suppress(OSError):
        os.setxattr(folder, "system.posix_acl_access", access)
    return str(folder)


def main(arguments: list[str]) -> int:
    role = arguments[0] if arguments else ""
    container = _Container(role)
    if not (_SECRETS.exists() and PLANT_LOCK.parent.is_dir()):
        return container.run_once(arguments)
    os.environ.update(word.partition("=")[::2] for word in shlex.split(_SECRETS.read_text()))
    if role == "plant":
        return container.run_plant(arguments)
    if role in ("agent", "dispatcher", "dashboard"):
        return container.run_beside_the_plant(arguments)
    return container.run_once(arguments)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
