"""What the plant leaves for `finalize` when its run ends: its last state, and the verdict."""

from typing import Any

from kappagrid.broker.fastlink.control import LastState
from kappagrid.broker.mqtt.messages import Telemetry
from kappagrid.model.linear.final_stability import growing_mode
from kappagrid.model.steady.start import Steady
from kappagrid.plant.final_state import last_state
from kappagrid.plant.plant import Plant
from kappagrid.plant.scoring.keeper import ScoreKeeper
from kappagrid.plant.scoring.readout import history_of
from kappagrid.results.recorder import FolderRecorder
from kappagrid.results.trend import GROWING, SUSTAINED
from kappagrid.results.verdict import Judgement, judge, unstable
from kappagrid.results.violations import find_violations


def close(
    recorder: FolderRecorder,
    plant: Plant,
    steady: Steady,
    agents: list[LastState],
    more: dict[str, Any],
) -> None:
    """`more` has `failure`, and what else the coupling knows. The plant is used up."""
    outcome = {"notes": steady.notes, **last_state(plant), **more}
    outcome["inverters"] = [agent.model_dump(include={*Telemetry.model_fields}) for agent in agents]
    scores = plant.watcher
    assert scores is None or isinstance(scores, ScoreKeeper)
    figures = scores.figures() if scores else None
    if not scores or more["failure"]:
        recorder.close(outcome, figures)
        return
    try:
        outcome["findings"] = _findings(scores, agents, "realtime" not in more)
        if figures and outcome["findings"]["verdict"] != "settled":
            figures["run"]["settling_time"] = None
    finally:
        recorder.close(outcome, figures)


def _findings(scores: ScoreKeeper, agents: list[LastState], as_planned: bool) -> dict[str, Any]:
    plant, history = scores.plant, history_of(scores.board, agents)
    scenario, end = plant.scenario, plant.scenario.time(plant.step)
    moving_until = scenario.time(plant.profiles.moving_until)
    found = judge(history, scenario.system.frequency, end, scores.quiet_from, moving_until)
    if found.verdict == "settled" and (reason := scores.hunting()):
        found = Judgement("oscillating", reason, SUSTAINED)
    failing = found.verdict == "collapsed" or found.trend in (GROWING, SUSTAINED)
    violations = find_violations(scores, agents, failing)
    if found.verdict == "settled" and (
        reason := _runaway(agents) or growing_mode(plant, agents, as_planned)
    ):
        found = unstable(reason)
    return {
        "verdict": found.verdict,
        "verdict_reason": found.reason,
        "trend": found.trend,
        "violations": violations,
        "rings": history.rings and found.verdict != "settled",
    }


def _runaway(agents: list[LastState]) -> str | None:
    for agent in agents:
        for field in agent.ran_away:
            end = "only a limit holds it" if agent.saturated else "still grows"
            return (
                f"{agent.name}.{field} has run away to {getattr(agent, field):+.3g}, and {end}; "
                "check the sign and the gain of the policy"
            )
    return None
