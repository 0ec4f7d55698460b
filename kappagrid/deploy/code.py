"""The user's policies and laws in a stack: copies of their files, and the flags that name them."""

from importlib.metadata import entry_points
from pathlib import Path

from kappagrid.agents.hosting.choice import CENTRAL, IN_AGENTS, Slot
from kappagrid.errors import InputError
from kappagrid.scenarios.laws.bound_law import BoundLaw
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.usercode.file_loader import LoadedFile
from kappagrid.usercode.modules import Files

from .packages import Requirements, missing_imports

CODE = "user-code"
INSIDE = f"/stack/{CODE}"


class UserCode:
    """Each piece has a folder of its own, with the user's modules that it imports."""

    def __init__(
        self,
        scenario: Scenario,
        policy: str | None,
        agent_policy: str | None,
        requirements: Requirements,
    ) -> None:
        self.files: dict[str, bytes] = {}
        self._requirements = requirements
        agents = scenario.secondary.distributed
        self.policy = self._policy_flags(CENTRAL, policy, scenario.secondary.policy)
        self.agent_policy = self._policy_flags(
            IN_AGENTS, agent_policy, agents.policy if agents else None
        )
        self.laws: list[str] = []
        for name, law in {unit.law.name: unit.law for unit in scenario.inverters}.items():
            if not law.source.is_shipped:
                self.laws += ["--law", f"{name}={self._add_law(law)}"]

    @property
    def volumes(self) -> list[str]:
        return [f"./{CODE}:{INSIDE}:ro,z"] if self.files else []

    def write(self, stack: Path) -> None:
        """Readable for all, since the containers run as another user."""
        if not self.files:
            return
        root = stack / CODE
        for place, content in self.files.items():
            (root / place).parent.mkdir(parents=True, exist_ok=True)
            (root / place).write_bytes(content)
        for path in (root, *root.rglob("*")):
            path.chmod(0o755 if path.is_dir() else 0o644)

    def _add(self, folder: str, source: LoadedFile) -> str:
        """Gives `FILE.py:CLASS` as a container sees it."""
        self._keep(folder, source.files)
        return f"{INSIDE}/{folder}/{source.place}:{source.name}"

    def _policy_flags(self, slot: Slot, source: str | None, named: str | None) -> list[str]:
        if source:
            file, _, name = source.rpartition(":")
            return [slot.flag, self._add(slot.flag.removeprefix("--"), LoadedFile.read(file, name))]
        for entry in entry_points(group=slot.entry_points, name=named or ""):
            package = entry.dist.name if entry.dist else entry.module
            if named not in slot.shipped and not self._requirements.has_package(package):
                raise InputError(
                    f"the {slot.noun} '{named}' is installed here, but not in the stack's image; "
                    f"list {package} in a file for --requirements, "
                    f"or give {slot.flag} FILE.py:CLASS"
                )
        return []

    def _add_law(self, law: BoundLaw) -> str:
        law.require_code()
        folder, source = f"law-{law.name}", law.source.argument
        if isinstance(source, LoadedFile):
            return self._add(folder, source)
        assert source
        (found := Files()).add_imported(source.__module__)
        top = source.__module__.partition(".")[0]
        if not (found.content or self._requirements.has_module(top)):
            raise InputError(
                f"the law '{law.name}' is installed here, but not in the stack's image; "
                f"list {self._requirements.package_of(top)} in a file for --requirements, "
                f"or pass its source file as --law {law.name}=FILE.py:{source.__name__}"
            )
        self._keep(folder, found)
        stub = f"from {source.__module__} import {source.__name__}\n"
        self.files[f"{folder}/installed_law.py"] = stub.encode()
        return f"{INSIDE}/{folder}/installed_law.py:{source.__name__}"

    def _keep(self, folder: str, found: Files) -> None:
        wanted = self._requirements
        if problems := [
            f"{found.origins[place]}:{line}: the stack's image has no module '{name}'; "
            f"list {wanted.package_of(name)} in a file, and pass that as --requirements"
            for place, line, name in missing_imports(found.content, wanted.has_module)
        ]:
            raise InputError("\n".join(problems))
        self.files |= {f"{folder}/{place}": data for place, data in found.content.items()}
