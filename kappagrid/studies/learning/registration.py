"""Gives Gymnasium the environment's id, without importing Gymnasium.

`import kappagrid` runs this, so it must cost nothing. Gymnasium has no entry point for plug-ins.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

ID = "kappagrid/Microgrid-v0"


def register() -> None:
    """Register now if Gymnasium is imported, or else as soon as it is."""
    if gymnasium := sys.modules.get("gymnasium"):
        _add_to(gymnasium)
    else:
        sys.meta_path.insert(0, _Finder())


def _add_to(gymnasium: Any) -> None:
    if ID not in gymnasium.registry:
        gymnasium.register(
            ID,
            "kappagrid.studies.learning.environment:MicrogridEnv",
            vector_entry_point="kappagrid.studies.learning.vector:MicrogridVectorEnv",
        )


class _Finder:
    """Finds Gymnasium as Python would, but with a loader that registers afterwards."""

    searching = False

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "gymnasium" or self.searching:
            return None
        self.searching = True
        try:
            spec: Any = find_spec(name)
        finally:
            self.searching = False
        if spec and spec.loader:
            spec.loader = _Loader(spec.loader)
        return spec


class _Loader:
    def __init__(self, usual: Any) -> None:
        self.usual = usual

    def __getattr__(self, name: str) -> Any:
        return getattr(self.usual, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self.usual
        self.usual.exec_module(module)
        _add_to(module)
