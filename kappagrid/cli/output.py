"""How the commands print, and how they create the files that they write."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from kappagrid.errors import InputError


def refuse_existing(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or pass --overwrite")


@contextmanager
def new_file(path: Path, overwrite: bool, source: object = None) -> Iterator[Path]:
    """A place for the file that the user has named, unless that is the `source` it is made from.

    Its folders are made, and removed again if an error leaves them empty.
    """
    from kappagrid.results.folder import writing
    from kappagrid.results.ownership import is_same_file

    with writing(path, InputError):
        if is_same_file(source, path):
            raise InputError(f"{path} is what this command reads; choose another --out")
        refuse_existing(path, overwrite)
        made = [folder for folder in path.parents if not folder.exists()]
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield path
        except BaseException:
            with suppress(OSError):
                for folder in made:
                    folder.rmdir()
            raise


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Fitted to a terminal; into a file or a pipe, each row stays on one line."""
    from rich.console import Console
    from rich.table import Table

    from kappagrid.figures.page import cell

    table = Table(*header, box=None, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*map(cell, row))
    console = Console(
        markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 1000
    )
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


@contextmanager
def progress_bar(title: str, unit: str) -> Iterator[Callable[[float, float | None], None]]:
    """Yields `update(done, total)`. Without a terminal, the bar is shown once, at the end."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, markup=False, highlight=False)
    text = progress.TextColumn("{task.description}", markup=False)
    count = progress.TextColumn("{task.fields[count]}")
    bar = progress.Progress(
        text,
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        count,
        progress.TimeElapsedColumn(),
        console=console,
        refresh_per_second=5,
        redirect_stdout=False,
        redirect_stderr=console.is_terminal,
    )
    task = bar.add_task(title, total=None, count="")

    def update(done: float, total: float | None) -> None:
        if not bar.live.is_started:
            bar.start()
        done, out_of = min(done, total or done), f" of {total:.4g}" if total else ""
        bar.update(task, completed=done, total=total, count=f"{done:.4g}{out_of} {unit}")

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
