"""The Compose file of a scenario. It keeps to what Compose 1.29 and 2 both accept."""

import re
import sys
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from kappagrid.results.folder import SCENARIO, writing
from kappagrid.results.ownership import OwnFolder
from kappagrid.runtime.options import Options
from kappagrid.scenarios.files.document import dump_yaml
from kappagrid.scenarios.saved_files import saved_files
from kappagrid.scenarios.schema.scenario import Scenario

from .code import CODE, UserCode
from .image import copy_package
from .packages import Requirements

COMPOSE_FILE = "docker-compose.yml"
USER, BROKER_USER = 10001, 1883
_IMAGE, _DOCKERFILE = "image", "kappagrid/deploy/Dockerfile"
_BROKER = ["--broker", "mqtt://broker:1883"]
_RESULTS = "./results:/results:z"
_PAGE_PORT = "${KAPPAGRID_DASHBOARD_PORT:-8050}"
_LOCKED_DOWN = {"cap_drop": ["ALL"], "security_opt": ["no-new-privileges:true"]}
# The steady start's last digits depend on OpenBLAS's kernels, so a choice of them is passed on.
_PLANT_ENVIRONMENT = ["KAPPAGRID_REALTIME=${KAPPAGRID_REALTIME:-0}", "OPENBLAS_CORETYPE"]
_HEADER = """\
# Written by `kappagrid compose`; change it there. Start it with: docker compose up --build
# The result goes to ./results. KAPPAGRID_REALTIME=1 paces the run, so that it can be steered.
"""


def agent_services(scenario: Scenario, per_container: int) -> dict[str, list[str]]:
    """Each agent container's service name, which is also its MQTT user, with its inverters."""
    names, services = [unit.name for unit in scenario.inverters], {}
    for n in range(0, len(names), per_container):
        plain = per_container == 1 and re.fullmatch(r"[a-z][a-z0-9-]{0,30}[a-z0-9]", names[n])
        suffix = names[n] if plain else n // per_container + 1
        services[f"agent-{suffix}"] = names[n : n + per_container]
    return services


@dataclass(frozen=True)
class Stack:
    scenario: Scenario
    bundled_as: str | None
    """The name by which the image already has the scenario, if it does."""
    policy_file: str | None
    agent_policy_file: str | None
    """Each is FILE.py:CLASS."""
    options: Options
    per_container: int
    requirements: Requirements = field(default_factory=Requirements)

    @cached_property
    def _code(self) -> UserCode:
        return UserCode(self.scenario, self.policy_file, self.agent_policy_file, self.requirements)

    @cached_property
    def _files(self) -> dict[str, bytes]:
        return {} if self.bundled_as else saved_files(self.scenario, SCENARIO)

    def write(self, folder: Path, overwrite: bool, source: str | None = None) -> None:
        """In kappagrid's own source folder the image is built from that; elsewhere from a copy."""
        in_source = (folder / _DOCKERFILE).exists() and (folder / "pyproject.toml").exists()
        text = self.text("." if in_source else f"./{_IMAGE}")
        with OwnFolder(folder, "compose") as held:
            old = [CODE, f"{_IMAGE}/kappagrid"] if held.predates_ledgers else []
            with held.replacing(overwrite, source=source, outdated=old) as drafts:
                for name, content in self._files.items():
                    (drafts / name).write_bytes(content)
                    (drafts / name).chmod(0o644)
                self._code.write(drafts)
                if not in_source:
                    copy_package(drafts / _IMAGE)
                (drafts / "results").mkdir()
                (drafts / COMPOSE_FILE).write_text(text, encoding="utf-8")
        if not in_source:
            _keep_logins_from_git(folder / "results" / ".gitignore")

    def _build(self, context: str) -> dict[str, Any]:
        """A copy of the package has this installation's versions, so it needs its Python too."""
        arguments = {} if context == "." else {"PYTHON": "{}.{}".format(*sys.version_info)}
        if self.requirements.lines:
            (arguments["REQUIREMENTS"],) = _literal(["\n".join(self.requirements.lines)])
        return {"context": context, "dockerfile": _DOCKERFILE} | (
            {"args": arguments} if arguments else {}
        )

    def text(self, context: str) -> str:
        options, code = self.options, self._code
        agents = agent_services(self.scenario, self.per_container)
        source = self.bundled_as or f"/stack/{SCENARIO}"
        scenario = [f"./{name}:/stack/{name}:ro,z" for name in self._files]
        scenario += code.volumes
        shared_memory = ["link:/run/link"] if options.coupling == "shm" else []
        revived = {"restart": "on-failure"} if options.realtime else {}
        build = self._build(context)
        times = [f"--wait={options.wait:g}"] * (options.wait != Options.wait)
        times += [f"--timeout={options.timeout:g}"] * (options.timeout != Options.timeout)
        common = [source, *code.laws, *_BROKER, *times]

        def service(
            name: str, command: list[str], volumes: list[str], **more: Any
        ) -> dict[str, Any]:
            return {
                "build": deepcopy(build),
                "command": _literal(command),
                "volumes": [f"{name}-secrets:/run/role:ro", "stack:/run/stack", *volumes],
                "depends_on": {"setup": {"condition": "service_completed_successfully"}},
                **_LOCKED_DOWN,
                **more,
            }

        plant = ["plant", *common, "--listen", "0.0.0.0:7600"]
        for wanted, words in (
            (shared_memory, ["--shm-dir", "/run/link"]),
            (options.realtime, ["--realtime"]),
            (options.until_stopped, ["--until-stopped"]),
            (options.on_agent_loss == "trip", ["--on-agent-loss", "trip"]),
        ):
            plant += words if wanted else []
        dispatcher = ["dispatcher", *common, *code.policy]
        dashboard = ["dashboard", *_BROKER, "--listen", "0.0.0.0:8050", "--end-with-run"]
        dashboard += ["--", self.scenario.name]
        services = {
            "broker": _broker(service("broker", ["sh", "/run/role/broker.sh"], [], **revived)),
            "plant": service(
                "plant",
                plant,
                [_RESULTS, *scenario, *shared_memory],
                environment=_PLANT_ENVIRONMENT,
                stop_grace_period="1m",
            ),
            "dispatcher": service("dispatcher", dispatcher, scenario, **revived),
            "dashboard": service(
                "dashboard",
                dashboard,
                [],
                ports=[f"127.0.0.1:{_PAGE_PORT}:8050"],
                environment=[f"KAPPAGRID_DASHBOARD_PORT={_PAGE_PORT}"],
                **revived,
            ),
        }
        for name, inverters in agents.items():
            command = ["agent", *common, "--plant", "plant:7600"]
            command += ["--coupling", options.coupling, *code.agent_policy, "--", *inverters]
            again = {"restart": "on-failure"} if options.on_agent_loss == "trip" else {}
            services[name] = service(name, command, scenario + shared_memory, **again)
        # Compose stops a service before those that it depends on, so the plant ends the run.
        services["plant"]["depends_on"] |= {
            name: {"condition": "service_started"} for name in services if name != "plant"
        }

        volumes: dict[str, Any] = {f"{name}-secrets": {} for name in services} | {"stack": {}}
        if shared_memory:
            volumes["link"] = {
                "driver_opts": {
                    "type": "tmpfs",
                    "device": "tmpfs",
                    "o": f"uid={USER},gid={USER},mode=0700",
                }
            }
        count = ["--agents-per-container", str(self.per_container)]
        setup = {
            "build": build,
            "command": _literal(["stack-setup", source, *code.laws, *count]),
            "volumes": [
                _RESULTS,
                "stack:/run/stack",
                *scenario,
                *(f"{name}-secrets:/run/roles/{name}" for name in services),
            ],
            "user": "0:0",
            "network_mode": "none",
            **_LOCKED_DOWN,
            "cap_add": ["CHOWN", "DAC_OVERRIDE", "FOWNER"],
        }
        return _HEADER + dump_yaml({"services": {"setup": setup} | services, "volumes": volumes})


def _keep_logins_from_git(ignored: Path) -> None:
    with writing(ignored), ignored.open("a+b") as file:
        file.seek(0)
        if b"*.login" not in (lines := file.read().splitlines()):
            file.write(b"\n" * bool(lines) + b"*.login\n")


def _literal(words: list[str]) -> list[str]:
    """Compose would take a single $ for a variable."""
    return [word.replace("$", "$$") for word in words]


def _broker(service: dict[str, Any]) -> dict[str, Any]:
    del service["build"]
    probe = '. /run/role/env && mosquitto_pub -u health -P "$$KAPPAGRID_MQTT_PASSWORD" -t health -n'
    return (
        {"image": "eclipse-mosquitto:2", "user": f"{BROKER_USER}:{BROKER_USER}"}
        | service
        | {
            "ports": ["127.0.0.1:${KAPPAGRID_MQTT_PORT:-11883}:1883"],
            "healthcheck": {"test": ["CMD-SHELL", probe], "interval": "3s", "timeout": "5s"},
        }
    )
