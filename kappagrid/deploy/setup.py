"""A stack's first service. It hands each role its own secrets, and the plant a result folder.

It is the one container that runs as root, as it must give files to other users. It has no network.
Secrets are drawn on the first start, live in volumes, and go with `docker compose down --volumes`.
"""

import json
import os
import secrets
import shlex
import stat
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from kappagrid.broker.mqtt.server import mosquitto
from kappagrid.broker.mqtt.server.access import permissions
from kappagrid.broker.mqtt.topics import Topics
from kappagrid.errors import InputError
from kappagrid.results.folder import file_name, fresh_folder
from kappagrid.scenarios.schema.scenario import Scenario

from .code import INSIDE
from .packages import missing_imports
from .role import PLANT_LOCK, RESULTS, plant_is_running
from .stack import BROKER_USER, USER, agent_services

_ROLES = Path("/run/roles")


def _write_secret(path: Path, text: str, owner: int) -> None:
    path.unlink(missing_ok=True)
    with open(
        os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="utf-8"
    ) as file:
        os.fchown(file.fileno(), owner, owner)
        file.write(text)


def _variables(**values: str) -> str:
    return "".join(f"KAPPAGRID_{key}={shlex.quote(value)}\n" for key, value in values.items())


def set_up(scenario: Scenario, per_container: int) -> None:
    # Compose starts this service again whenever it starts one that depends on it.
    if plant_is_running():
        return
    PLANT_LOCK.unlink(missing_ok=True)
    os.chown(PLANT_LOCK.parent, USER, USER)
    agents = agent_services(scenario, per_container)
    broker = _ROLES / "broker"
    acl = permissions(Topics(scenario.name), agents, scenario.graph)
    kept: dict[str, str] = {}
    with suppress(OSError, ValueError):
        kept = json.loads((broker / "secrets.json").read_text())
    drawn = {name: kept.get(name) or secrets.token_hex(16) for name in (*acl, "link", "page")}
    _write_secret(broker / "secrets.json", json.dumps(drawn), 0)

    def login(user: str) -> dict[str, str]:
        return {"MQTT_USERNAME": user, "MQTT_PASSWORD": drawn[user]}

    roles = {name: login(name) | {"TOKEN": drawn["link"]} for name in ("plant", *agents)}
    roles["plant"]["OUT"] = str(folder := _result_folder(scenario))
    roles["plant"]["OUT_NAME"] = file_name(scenario.name)
    roles |= {
        "dispatcher": login("dispatcher"),
        "dashboard": login("operator") | {"DASHBOARD_TOKEN": drawn["page"]},
    }
    for name, values in roles.items():
        _write_secret(_ROLES / name / "env", _variables(**values), USER)
    for name, text in {
        "env": _variables(**login("health")),
        "passwords": mosquitto.password_file({user: drawn[user] for user in acl}),
        "acl": mosquitto.acl_file(acl),
        "mosquitto.conf": mosquitto.configuration("0.0.0.0", 1883, Path("/run/role")),
        "broker.sh": Path(__file__).with_name("broker.sh").read_text(),
    }.items():
        _write_secret(broker / name, text, BROKER_USER)
    operator = RESULTS / f"{file_name(scenario.name)}.login"
    _write_secret(operator, _variables(**roles["dashboard"]), RESULTS.stat().st_uid)
    print(
        f"The result goes to results/{folder.name}, and the operator's login is in "
        f"results/{operator.name}"
    )


def check_imports() -> None:
    """Only the image knows for sure what its packages hold. No code of the user's is run."""
    for folder in Path(INSIDE).glob("*"):
        files = {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*.py")}
        for place, line, name in missing_imports(files, lambda name: bool(find_spec(name))):
            raise InputError(
                f"{folder / place}:{line}: the image has no module '{name}'; list its package in "
                "a file for `kappagrid compose --requirements`, and build the stack again"
            )


def _result_folder(scenario: Scenario) -> Path:
    """It belongs to whoever owns ./results, and the plant writes in it through its group.

    A restarted plant makes its own folder there. The sticky bit stops it from deleting others.
    """
    owner = (known := RESULTS.stat()).st_uid
    os.chown(RESULTS, owner, USER)
    RESULTS.chmod(known.st_mode | stat.S_IRWXG | stat.S_ISVTX)
    folder = fresh_folder(RESULTS, scenario.name)
    os.chown(folder, owner, USER)
    folder.chmod(0o775)
    return folder
