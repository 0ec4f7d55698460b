"""Which class a law's name stands for: the caller's, a shipped one, or an installed one."""

import pickle
import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from kappagrid.errors import InputError, suggest
from kappagrid.law import ControlLaw
from kappagrid.usercode.caller import IMPORT_TIMEOUT, Caller
from kappagrid.usercode.discovery import modules_in, only_class_in
from kappagrid.usercode.file_loader import LoadedFile, load_file

DEFAULT = "unified"
_MODULES = modules_in("kappagrid.agents.laws")
SHIPPED = sorted(_MODULES, key=lambda name: name != DEFAULT)
ENTRY_POINTS = "kappagrid.laws"


class Source:
    """A law's class, and where it came from. In another process it is loaded only if needed."""

    def __init__(
        self, label: str, kind: type[ControlLaw] | None, file: LoadedFile | None = None
    ) -> None:
        self.label, self.file = label, file
        self._kind, self._pickled = kind, b""

    @property
    def is_shipped(self) -> bool:
        return self.label == "shipped"

    @property
    def kind(self) -> type[ControlLaw] | None:
        """None for a law whose code is not at hand."""
        if self._kind is None and self._pickled:
            with suppress(Exception):
                self._kind = pickle.loads(self._pickled)
        return self._kind

    @property
    def argument(self) -> LoadedFile | type[ControlLaw] | None:
        """What another host needs to load it."""
        return self.file or self.kind

    def __deepcopy__(self, memo: dict[int, object]) -> "Source":
        return self

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle

        pickled = self._pickled
        # A run needs only the traced law, so a class that cannot be pickled is no error yet.
        with suppress(Exception):
            if self._kind and self.file:
                cloudpickle.register_pickle_by_value(sys.modules[self._kind.__module__])
            pickled = cloudpickle.dumps(self._kind) if self._kind else pickled
        return vars(self) | {"_kind": None, "_pickled": pickled}


Laws = Mapping[str, str | type[ControlLaw] | Source]


@cache
def shipped(name: str) -> type[ControlLaw]:
    return only_class_in(_MODULES[name], ControlLaw)


def law_name(text: object) -> str:
    return str(text).strip().lower()


def given_laws(laws: Laws | None) -> dict[str, Source]:
    """The `laws` argument, with its files loaded."""
    if laws is not None and not isinstance(laws, Mapping):
        raise InputError('`laws` maps names to classes; write laws={"swing": Swing}')
    found = {}
    for name, source in (laws or {}).items():
        if not re.fullmatch(r"[a-z][a-z0-9_-]{0,63}", key := law_name(name)):
            raise InputError(f"'{name}' cannot name a law; use letters, digits, _ and -")
        if key in found:
            raise InputError(f"the law '{key}' is given twice; keep one")
        if isinstance(source, str):
            found[key] = _from_file(source)
        elif isinstance(source, Source):
            found[key] = source
        else:
            kind = _checked(source, f"the law '{key}'")
            found[key] = Source(f"python:{kind.__name__}", kind)
    return found


def parse_laws(texts: Iterable[str]) -> dict[str, str]:
    """The values of `--law`."""
    laws = {}
    for text in texts:
        name, equals, source = text.partition("=")
        if not equals:
            raise InputError(
                f"--law {text}: write NAME=FILE.py:CLASS, such as swing=swing.py:Swing"
            )
        if name in laws:
            raise InputError(f"the law '{name}' is given twice; keep one")
        laws[name] = source
    return laws


def find(name: str, given: Mapping[str, Source]) -> Source:
    if name in given:
        return given[name]
    if name in SHIPPED:
        return Source("shipped", shipped(name))
    installed = entry_points(group=ENTRY_POINTS)
    if name not in (names := {law_name(entry.name): entry for entry in installed}):
        raise InputError(
            f"there is no law '{name[:64]}'; {suggest(name, [*given, *SHIPPED, *names])}"
            f" (a law of your own needs --law {name[:64]}=FILE.py:CLASS, or `laws=`)"
        )
    with Caller(who := f"the law '{name}'", IMPORT_TIMEOUT, InputError) as caller:
        return Source(names[name].value, _checked(caller.call(names[name].load, "on loading"), who))


def _checked(kind: object, who: str) -> type[ControlLaw]:
    if isinstance(kind, ControlLaw):
        raise InputError(f"{who} is an instance; give its class, and its values under `control`")
    if not (isinstance(kind, type) and issubclass(kind, ControlLaw)):
        raise InputError(f"{who} is no control law; give a class that derives from ControlLaw")
    return kind


def _from_file(source: str) -> Source:
    file, _, name = source.rpartition(":")
    if file.endswith(".py") and not Path(file).is_file():
        raise InputError(f"there is no file {file}; check its path")
    if not Path(file).is_file():
        raise InputError(f"'{source}' does not name a Python file and a class; write FILE.py:CLASS")
    found = vars(load_file(file, "law"))
    if name not in found:
        laws = [
            key
            for key, kind in found.items()
            if isinstance(kind, type) and ControlLaw in kind.__mro__[1:]
        ]
        raise InputError(f"{file} has no class '{name}'; {suggest(name, laws)}")
    kind = _checked(found[name], source)
    return Source(f"{Path(file).name}:{name}", kind, LoadedFile.read(file, name))
