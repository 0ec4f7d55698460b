"""The tables of a loaded scenario. Each file is read from the disk once."""

from dataclasses import dataclass, field
from pathlib import Path

from .keys import Table
from .reader import read_file, read_series
from .series import TimeSeries


@dataclass(frozen=True, eq=False)
class TableStore:
    """It keeps each file's bytes, because a changed `column` or `scale` needs them again."""

    folder: Path = Path()
    _contents: dict[Path, bytes] = field(default_factory=dict, repr=False)
    _series: dict[tuple[str, str, bool], TimeSeries] = field(default_factory=dict, repr=False)

    def series(self, keys: Table, unit: str, is_lenient: bool) -> TimeSeries:
        path = self.folder / keys.file.replace("\\", "/")
        if path not in self._contents:
            self._contents[path] = read_file(path)
        if (
            key := (keys.model_dump_json(exclude_unset=True), unit, is_lenient)
        ) not in self._series:
            self._series[key] = read_series(path, self._contents[path], keys, unit, is_lenient)
        return self._series[key]

    def copy(self) -> "TableStore":
        """For a changed scenario. The files that only it names stay out of this store."""
        return TableStore(self.folder, dict(self._contents), dict(self._series))
