"""Running one case of a sweep, on whichever worker gets it."""

import threading
from dataclasses import dataclass, field
from typing import Any

from kappagrid.errors import InputError, RunError
from kappagrid.result import Result
from kappagrid.runtime.options import Options
from kappagrid.runtime.run import execute
from kappagrid.scenarios.laws.catalogue import given_laws
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.usercode.paths import without_folders

from . import saved_signals
from .metrics import Row, failed, find_metric, measure
from .plan import AGENT_POLICY, LAW, METRIC, POLICY, Case

KILLS_WORKERS = "it killed every worker that tried it"
_thread = threading.local()


@dataclass
class Outcome:
    row: Row
    notes: list[str] = field(default_factory=list)
    kept: dict[str, bytes] = field(default_factory=dict)
    """The files of the case's result folder."""

    def __post_init__(self) -> None:
        self.row["reason"] = self.row["reason"] and without_folders(self.row["reason"])


def crashed(error: BaseException) -> Outcome:
    """The outcome of a case that raised an unexpected exception."""
    return Outcome(failed(f"{type(error).__name__}: {error}"))


def refuse_inside_a_case() -> None:
    """A worker imports the user's modules, and one of them may be the script of this very sweep."""
    if getattr(_thread, "has_case", False):
        raise InputError(
            "a module that the workers import calls `sweep` itself; "
            'move that call into a function, or under `if __name__ == "__main__":`'
        )


def run_case(case: Case) -> Outcome:
    result: Result | None
    _thread.has_case = True
    try:
        with case.code.opened() as sources:
            metrics = {name: find_metric(one) for name, one in _named(sources, METRIC).items()}
            laws = given_laws(_named(sources, LAW))
            result = execute(
                Scenario.model_validate_json(case.scenario, context={"laws": laws}),
                sources.get(POLICY),
                Options("inprocess", most_threads=1),
                say=lambda _: None,
                agent_policy=sources.get(AGENT_POLICY),
            )
            outcome = Outcome(*measure(result, metrics))
    except (RunError, InputError) as error:
        result, outcome = getattr(error, "result", None), Outcome(failed(str(error)))
    finally:
        _thread.has_case = False
    if case.keep and result:
        outcome.kept, notes = saved_signals.pack(result, case.keep)
        outcome.notes += notes if result.verdict else []
    return outcome


def _named(sources: dict[str, Any], kind: str) -> dict[str, Any]:
    return {role.removeprefix(kind): one for role, one in sources.items() if role.startswith(kind)}
