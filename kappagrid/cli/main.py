"""The `kappagrid` command: its subcommands, and how failures become messages and exit codes."""

import os
import re
import signal
import stat
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import typer
from typer.core import TyperCommand

from kappagrid.errors import InputError, RunError
from kappagrid.runtime.processes.prestart import ONE_BLAS_THREAD
from kappagrid.version import VERSION

from . import (
    analysis_commands,
    codegen_command,
    files,
    roles,
    run_commands,
    scan_command,
    study_commands,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Some releases of typer show pydantic's own error text, which is reworded here."""
        try:
            return super().parse_args(ctx, args)
        except typer.BadParameter as error:
            plain = re.sub(r"^Value error, |, unable to \w+ .*", "", error.message)
            error.message = plain.replace("Input should be", "it must be")
            raise


_COMMANDS: dict[str, Callable[..., None]] = {
    "run": run_commands.run,
    "finish": run_commands.finish,
    "list": files.list_,
    "new": files.new,
    "check": analysis_commands.check,
    "plot": files.plot,
    "export": files.export,
    "import": files.import_,
    "schema": files.schema,
    "validate": study_commands.validate,
    "analyze": analysis_commands.analyze,
    "scan": scan_command.scan,
    "design": analysis_commands.design,
    "sweep": study_commands.sweep,
    "margin": study_commands.margin,
    "codegen": codegen_command.codegen,
    "compose": roles.compose,
    "dashboard": roles.dashboard,
    "plant": roles.plant,
    "agent": roles.agent,
    "dispatcher": roles.dispatcher,
    "broker": roles.broker,
}
for name, command in _COMMANDS.items():
    app.command(name, cls=_Command)(command)
app.command("stack-setup", hidden=True)(roles.stack_setup)


def _version(asked: bool) -> None:
    if asked:
        print(f"kappagrid {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """A distributed microgrid co-simulator. Start with: kappagrid run on-grid-transitions"""


def _terminated(*_: object) -> None:
    raise KeyboardInterrupt("the run was stopped by SIGTERM")


def _hung_up(*_: object) -> None:
    """The terminal has closed. SIGHUP may come twice, and the result must still be written."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    for descriptor in (1, 2):
        if stat.S_ISCHR(os.fstat(descriptor).st_mode):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    raise KeyboardInterrupt("the run was stopped by SIGHUP")


_warned: set[str] = set()


def _warn(message: object, *_: object, **__: object) -> None:
    """Print each warning once. Python forgets which it has shown whenever a filter changes."""
    if (text := str(message)) not in _warned:
        _warned.add(text)
        print(f"warning: {text}", file=sys.stderr)


def main() -> None:
    """Exits with 0 when finished, 2 on bad input, and 1 on anything else."""
    for name, value in ONE_BLAS_THREAD.items():
        os.environ.setdefault(name, value)
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    warnings.showwarning = _warn
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, _terminated)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, _hung_up)
    try:
        app(prog_name="kappagrid")
    except SystemExit as end:
        if end.code == 128 + signal.SIGINT:
            print("error: interrupted", file=sys.stderr)
            sys.exit(1)
        raise
    except (InputError, RunError, OSError) as error:
        for line in str(error).splitlines():
            print(f"error: {line}", file=sys.stderr)
        if result := getattr(error, "result", None):
            print(
                f"The signals up to t = {result.summary['simulated']:g} s are in {result.folder}",
                file=sys.stderr,
            )
            if (result.folder / "signals.stream").exists():
                print(f"For a report, run: kappagrid finish {result.folder}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
