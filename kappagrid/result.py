"""A run's result, read from its folder as it is needed."""

import html
import json
import os
import shutil
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kappagrid.errors import InputError, suggest
from kappagrid.extras import require
from kappagrid.figures.paper import Run, draw
from kappagrid.figures.report import render_report, write_report
from kappagrid.results import folder as files
from kappagrid.results.ownership import OwnFolder
from kappagrid.results.signals import Floats, Signals, open_signals
from kappagrid.scenarios.laws.catalogue import Source
from kappagrid.scenarios.loader import load
from kappagrid.scenarios.schema.scenario import Scenario

if TYPE_CHECKING:
    import pandas


class Result:
    """`result["inv1.id"]` is a NumPy array, with one value for each time in `result.t`."""

    def __init__(
        self, folder: Path, summary: dict[str, Any], scenario: Scenario | None = None
    ) -> None:
        self.folder = folder.absolute()
        """Where the files are. If `run` was given no `out`, it lasts as long as this object."""
        self.summary = summary
        """The content of `summary.json`."""
        self._scenario = scenario
        self._arrays: dict[str, Floats] = {}

    @cached_property
    def _signals(self) -> Signals:
        try:
            return open_signals(self.folder)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"the signals in {self.folder} are damaged ({error}); run its scenario.yaml again"
            ) from None

    @property
    def scenario(self) -> Scenario:
        """The scenario that gives this result. After a real-time run it replays the commands."""
        laws = {
            name: Source(law["source"], None) for name, law in self.summary.get("laws", {}).items()
        }
        try:
            self._scenario = self._scenario or load(self.folder / files.SCENARIO, laws=laws)
        except InputError:
            if not (self.folder / files.REQUESTED).exists():
                raise
            self._scenario = load(self.folder / files.REQUESTED, laws=laws)
        return self._scenario

    @property
    def status(self) -> str:
        """`finished` or `failed`."""
        return str(self.summary["status"])

    @property
    def verdict(self) -> str | None:
        """`settled`, `oscillating`, `unstable` or `collapsed`; None for a run that failed."""
        return self.summary.get("verdict")

    @property
    def trend(self) -> str | None:
        """`steady`, `decaying`, `sustained`, `growing` or `too early to tell`.

        None for a run that failed or ended dead, and for a result of release 0.1.0.
        """
        return self.summary.get("trend")

    @property
    def violations(self) -> list[dict[str, Any]]:
        """What an operator would not accept, each with its `kind`, `parts` and `text`."""
        return list(self.summary.get("violations", []))

    @property
    def units(self) -> dict[str, str]:
        """Every signal's name, with its unit."""
        return dict(self._signals.units)

    @property
    def t(self) -> Floats:
        """The rows' times, in seconds."""
        return self["t"]

    def __getitem__(self, name: str) -> Floats:
        if name not in self._arrays:
            if name not in self._signals.units:
                raise KeyError(
                    f"there is no signal '{name}'; {suggest(str(name), list(self.units))}"
                )
            self._arrays[name] = self._signals.read([name])[0]
            self._arrays[name].flags.writeable = False
        return self._arrays[name]

    def __contains__(self, name: str) -> bool:
        return name in self._signals.units

    def at(self, name: str, t: float) -> float:
        """A signal's value in the last row at or before `t`."""
        if not self.t[0] <= t < self.t[-1] + self.scenario.record.every:
            raise ValueError(f"the result reaches from 0 to {self.t[-1]:g} s, not to {t:g} s")
        return float(self[name][np.searchsorted(self.t, t + 1e-10) - 1])

    def to_numpy(self) -> dict[str, Floats]:
        """Every signal, by name."""
        return dict(zip(self.units, self._signals.read(list(self.units)), strict=True))

    def to_pandas(self) -> "pandas.DataFrame":
        """Every signal as a column, indexed by `t`, with the units in `attrs["units"]`."""
        frame = require("pandas", "plot").DataFrame(self.to_numpy()).set_index("t")
        frame.attrs["units"] = self.units
        return frame

    def messages(self) -> list[dict[str, Any]]:
        """The lines of `messages.jsonl`."""
        found = []
        with (self.folder / files.MESSAGES).open(encoding="utf-8") as log:
            for line in log:
                with suppress(ValueError):
                    found.append(json.loads(line))
        return found

    def plot(self, *signals: str) -> Any:
        """A matplotlib figure of the named signals, such as `"*.p"`, or of the usual ones."""
        return draw(
            {self.scenario.name: Run(self.scenario, self._signals, self.summary)}, list(signals)
        )

    def save(self, folder: str | os.PathLike[str]) -> "Result":
        """Copy the result to a new or empty folder, with its report, and return the copy."""
        target = Path(folder)
        with files.writing(target, InputError):
            if target.exists() and any(target.iterdir()):
                raise InputError(f"{target} is not empty; choose another folder")
            shutil.copytree(self.folder, target, dirs_exist_ok=True)
            with OwnFolder(target, "run") as held:
                held.reopen([files.REPORT])
                write_report(target / files.REPORT, self.scenario, self._signals, self.summary)
        return open_result(target)

    def __repr__(self) -> str:
        return (
            f"<Result of {self.summary.get('name')}: "
            f"{self.verdict or self.status}, in {self.folder}>"
        )

    def _repr_html_(self) -> str:
        page = html.escape(render_report(self.folder, self.scenario, self._signals, self.summary))
        style = "width:100%;height:900px;border:0"
        return f'<iframe srcdoc="{page}" sandbox="allow-scripts" style="{style}"></iframe>'


def open_result(folder: str | os.PathLike[str]) -> Result:
    """Read a result folder, also one whose run was cut off."""
    path = Path(folder) / files.SUMMARY
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        known = summary["format"] == files.FORMAT and summary["status"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} has no readable {files.SUMMARY}; name a folder that `kappagrid run` wrote"
        ) from None
    if not known:
        raise InputError(f"{path} is in format {summary['format']}; upgrade kappagrid to read it")
    return Result(path.parent, summary)
