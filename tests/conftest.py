import compileall
import itertools
import os
import shutil
import signal
import subprocess

# nohup ignores SIGHUP, and the tests' processes would inherit that. A handler is not inherited.
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)
for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

pytest.register_assert_rewrite("helpers")
settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=200,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

from helpers import KAPPAGRID, ROOT, Mosquitto, Started, program  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="also run the tests marked thorough")


def pytest_configure(config):
    config.addinivalue_line("markers", "thorough: left out, unless --thorough is given")
    if hasattr(config, "workerinput") and hasattr(os, "sched_setaffinity"):
        take_cores(int(config.workerinput["workerid"][2:]), config.workerinput["workercount"])


def take_cores(worker, workers):
    """Keeps a parallel worker, with all that it starts, to its own share of the cores.

    Roles in lock-step offer their core to others at every sample. Beside another worker's long
    calculation they would get it back so seldom that they ran 50 times as slowly.
    """
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[worker % len(cores) :: workers])


def pytest_collection_modifyitems(config, items):
    if not config.option.thorough:
        config.hook.pytest_deselected(items=[t for t in items if t.get_closest_marker("thorough")])
        items[:] = [test for test in items if not test.get_closest_marker("thorough")]


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart():
    """Compiles before any worker starts, so that it is done once and no test waits for it."""
    from kappagrid.runtime.kernels import warm_up

    # Where PYTHONDONTWRITEBYTECODE is set, each new process would compile these again.
    for name in ("kappagrid", "agents", "broker", "plant", "scenarios"):
        compileall.compile_dir(ROOT / name, quiet=2)
    for separate in (False, True):
        warm_up(separate, print)


@pytest.fixture
def start(tmp_path):
    """Starts processes in the test's folder, and ends them after it."""
    started, numbers = [], itertools.count()

    def begin(*command, env=None, **options):
        command = [*KAPPAGRID, *command[1:]] if command[0] == "kappagrid" else command
        log = tmp_path / f"process-{next(numbers)}.log"
        started.append(Started(command, log, cwd=tmp_path, env=os.environ | (env or {}), **options))
        return started[-1]

    yield begin
    for process in started:
        process.kill()
        print(process.popen.args[-8:], process.output[-1000:])


@pytest.fixture(scope="session")
def clone(tmp_path_factory):
    """A fresh repository with the files that a commit of this tree would hold."""
    folder, git = tmp_path_factory.mktemp("clone"), program("git")
    listed = subprocess.run(
        [git, "ls-files", "--cached", "--others", "--exclude-standard"],
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=True,
    )
    for name in (name for name in listed.stdout.splitlines() if os.path.lexists(ROOT / name)):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(ROOT / name, folder / name, follow_symlinks=False)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init", "-q"], ["add", "-A"], [*author, "commit", "-qm", "Test"]):
        subprocess.run([git, *command], cwd=folder, check=True)
    return folder


@pytest.fixture
def mosquitto(start, tmp_path):
    return Mosquitto(start, tmp_path)


@pytest.fixture
def page():
    """A page in a real browser. A script error, or a request to outside, fails the test."""
    from playwright.sync_api import sync_playwright

    flags = [
        "--disable-gpu",
        "--disable-quic",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=program("chromium", "chromium-browser", "google-chrome"), args=flags
        )
        tab = browser.new_page(viewport={"width": 1280, "height": 900})
        tab.context.set_default_timeout(120_000)
        problems = []
        local = ("http://127.0.0.1", "file:", "data:", "blob:")
        tab.on("pageerror", problems.append)
        tab.on(
            "request", lambda request: request.url.startswith(local) or problems.append(request.url)
        )
        yield tab
        browser.close()
    assert problems == []
