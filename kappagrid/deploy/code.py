"""The user's policies and laws in a stack: copies of their files, and the flags that name them."""

import os
import shutil
from pathlib import Path

from kappagrid.errors import InputError
from kappagrid.scenarios.laws.binding import BoundLaw
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.usercode.modules import Files

CODE = "user-code"
_INSIDE = f"/stack/{CODE}"


class ShippedCode:
    """Each piece has a folder of its own, with the user's modules that it imports."""

    def __init__(self, scenario: Scenario, policy: str | None, agent_policy: str | None) -> None:
        self.files: dict[str, bytes] = {}
        self.policy = ["--policy", self._add("policy", policy)] if policy else []
        self.agent_policy = (
            ["--agent-policy", self._add("agent-policy", agent_policy)] if agent_policy else []
        )
        self.laws: list[str] = []
        for name, law in {unit.law.name: unit.law for unit in scenario.inverters}.items():
            if not law.source.is_shipped:
                self.laws += ["--law", f"{name}={self._add_law(law)}"]

    @property
    def volumes(self) -> list[str]:
        return [f"./{CODE}:{_INSIDE}:ro"] if self.files else []

    def write(self, stack: Path) -> None:
        """Readable for all, since the containers run as another user."""
        if not self.files:
            return
        shutil.rmtree(root := stack / CODE, ignore_errors=True)
        for place, content in self.files.items():
            (root / place).parent.mkdir(parents=True, exist_ok=True)
            (root / place).write_bytes(content)
        for path in (root, *root.rglob("*")):
            path.chmod(0o755 if path.is_dir() else 0o644)

    def _add(self, folder: str, source: str) -> str:
        """Takes `FILE.py:CLASS`, and gives it as a container sees it."""
        file, _, name = source.rpartition(":")
        path = Path(os.path.abspath(file))
        (found := Files()).add_file(path, path.name, path.parent)
        self._keep(folder, found.content)
        return f"{_INSIDE}/{folder}/{path.name}:{name}"

    def _add_law(self, law: BoundLaw) -> str:
        law.require_code()
        folder, source = f"law-{law.name}", law.source.argument
        if isinstance(source, str):
            return self._add(folder, source)
        assert source
        (found := Files()).add_imported(source.__module__)
        if not found.content:
            raise InputError(
                f"the law '{law.name}' is installed here, but not in the stack's image; "
                f"pass its source file as --law {law.name}=FILE.py:{source.__name__}"
            )
        door = f"from {source.__module__} import {source.__name__}\n"
        self._keep(folder, found.content | {"installed_law.py": door.encode()})
        return f"{_INSIDE}/{folder}/installed_law.py:{source.__name__}"

    def _keep(self, folder: str, content: dict[str, bytes]) -> None:
        self.files |= {f"{folder}/{place}": data for place, data in content.items()}
