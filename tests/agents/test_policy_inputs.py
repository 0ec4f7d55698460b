"""No parameter of a policy is ignored, and a user's mistake is named with its line."""

import numpy as np
import pytest
from helpers import assert_same_bits, busy, cli, island, simulate, unit
from numpy.typing import NDArray
from typing_extensions import TypeAliasType

import kappagrid
from kappagrid import AgentPolicy, Command, InputError, Log, Policy, RunError

FAULTY = """\
import time
from kappagrid import AgentPolicy, Command, Log, Send, Switch

class Faulty(AgentPolicy):
    def step(self, seen):
        if seen.t >= 0.2 and seen.own.name == "inv2":
            {line}
        yield Log(fine=1)
"""


def pair(**secondary):
    units = (unit(name, mode="gfm") for name in ("a", "b"))
    return island(*units, unit("c"), secondary=secondary, duration=0.3)


class Scaled(Policy):
    def __init__(self, gain: float = 1.0, weights: np.ndarray = (1, 1)):
        self.gain, self.weights = 2 * gain, weights

    def step(self, seen):
        yield Command(inverter="a", frequency_offset=0.01 * self.gain * float(sum(self.weights)))


class Steady(AgentPolicy):
    def __init__(self, k: float = 1.0):
        self.k = k

    def step(self, seen):
        yield Log(k=self.k)


@pytest.mark.parametrize(
    ("secondary", "words"),
    [
        ({"agents": {"policy": "dap"}}, "no agent policy 'dap'; did you mean 'dapi'"),
        ({"agents": {"policy": "restore"}}, "runs in the dispatcher.*secondary.policy"),
        ({"policy": "event-triggered"}, "runs in the agents.*secondary.agents.policy"),
        ({"agents": {"policy": "evil.py:X"}}, "never runs code; pass it as --agent-policy"),
        ({"agents": {"policy": "dapi", "graph": "rnig"}}, "did you mean 'ring'"),
        ({"agents": {"policy": "dapi", "graph": ["a", "b"]}}, "write a shape such as ring"),
        ({"agents": {"policy": "dapi", "graph": [["a", "a"]]}}, "joins 'a' to itself"),
        (
            {"policy": "dapi", "parameters": {"graph": [["a", "b", 0]]}},
            "graph.0.2: an edge's weight must be above",
        ),
        ({"policy": "dapi", "parameters": {"kk": 1}}, "agents.parameters.kk: unknown key"),
        ({"policy": "dapi", "agents": {"policy": "event-triggered"}}, "keep one of them"),
        (
            {"agents": {"policy": "dapi", "overrides": {"b": {"bta": 1}}}},
            "secondary.agents.overrides.b.bta: unknown key; did you mean 'beta'",
        ),
        (
            {"agents": {"policy": "dapi", "graph": [["a", "b"]], "overrides": {"c": {"k": 1}}}},
            "'c' is not on the graph",
        ),
        (
            {"agents": {"policy": "leader-following", "graph": [["b", "a"]], "directed": True}},
            "no path leads from a leader to 'b'",
        ),
    ],
)
def test_a_mistake_in_the_agents_section_is_named_before_the_run(secondary, words):
    with pytest.raises(InputError, match=words):
        simulate(pair(**secondary))


@pytest.mark.parametrize(
    ("secondary", "words"),
    [
        ({"policy": "dapi", "parameters": {"graph": [["a", "b"]]}}, "the graph leaves out c"),
        ({"agents": {"graph": "chain"}}, "secondary.agents has no effect"),
        ({"agents": {"policy": "dapi", "start": 1}}, "never runs"),
    ],
)
def test_what_has_no_effect_is_noted(secondary, words):
    assert words in " ".join(simulate(pair(**secondary)).summary["advice"])


def test_beside_another_policy_a_misspelt_parameter_is_refused():
    with pytest.raises(InputError, match=r"parameters\.gian: unknown key; did you mean 'gain'"):
        simulate(pair(policy="restore", parameters={"gian": 3}), policy=Scaled)
    with pytest.raises(InputError, match=r"agents\.parameters\.kk: unknown key"):
        simulate(pair(policy="dapi", parameters={"kk": 3}), agent_policy=Steady)


def test_another_policy_keeps_the_parameters_that_it_takes_and_notes_the_rest():
    parameters = {"k": 3, "beta": 2, "graph": [["a", "c"]]}
    result = simulate(pair(policy="dapi", parameters=parameters), agent_policy=Steady)
    assert (result["c.k"][0], "b.k" in result) == (3, False)
    assert "without secondary.agents.parameters.beta" in " ".join(result.summary["advice"])


@pytest.mark.parametrize("choice", [{"policy": "none"}, {"agent_policy": "none"}])
def test_none_switches_the_short_form_off(choice):
    result = simulate(pair(policy="dapi", parameters={"k": 1}), **choice)
    assert not result["a.frequency_offset"].any()


def test_an_instance_saves_its_arguments_and_its_result_replays():
    changed = Steady(2)
    changed.k = 5
    result = simulate(pair(), policy=Scaled(3, np.array([1.0, 2.0])), agent_policy=changed)
    assert result["a.frequency_offset"][-1] == pytest.approx(0.18)
    saved = kappagrid.open_result(result.folder).scenario
    assert saved.secondary.parameters == {"gain": 3, "weights": [1, 2]}
    assert_same_bits(simulate(saved, policy=Scaled, agent_policy=Steady), result)
    assert_same_bits(simulate(saved, policy=Scaled(3, [1, 2]), agent_policy=changed), result)


@pytest.mark.parametrize(
    "hint", [np.ndarray, NDArray[np.float64], TypeAliasType("Weights", np.ndarray)], ids=str
)
def test_a_list_becomes_an_array_under_any_annotation_of_one(hint):
    """Twice a list is a longer list, and its largest value stays the same."""

    class Doubled(Policy):
        def __init__(self, weights: hint):
            self.offset = max(2 * weights)

        def step(self, seen):
            yield Command(inverter="a", frequency_offset=self.offset)

    result = simulate(pair(parameters={"weights": [0.01, 0.02]}), policy=Doubled)
    assert result["a.frequency_offset"][-1] == 0.04


def test_an_argument_that_cannot_be_saved_is_noted():
    result = simulate(pair(), policy=Scaled(weights={1, 2}))
    assert "cannot save weights" in " ".join(result.summary["advice"])


def test_a_parameter_cannot_change_an_instance_unnoticed():
    with pytest.raises(InputError, match=r"parameters\.gain cannot change.*pass the class Scaled"):
        simulate(pair(parameters={"gain": 2}), policy=Scaled(3))


def test_the_short_form_is_saved_with_its_graph_and_the_agents_keys():
    secondary = {"policy": "dapi", "parameters": {"graph": "chain"}, "agents": {"start": 0.1}}
    result = simulate(pair(**secondary))
    saved = kappagrid.open_result(result.folder).scenario
    assert saved.graph == {"a": {"b": 1}, "b": {"a": 1, "c": 1}, "c": {"b": 1}}
    assert saved.fingerprint() == result.scenario.fingerprint()


def test_a_central_command_needs_an_inverter():
    class Vague(Policy):
        def step(self, seen):
            return Command(mode="gfm")

    with pytest.raises(RunError, match="names no inverter"):
        simulate(pair(), policy=Vague)


def test_a_number_in_place_of_a_command_is_named():
    class Plain(AgentPolicy):
        def step(self, seen):
            return 0.1

    with pytest.raises(RunError, match=r"must give a few Command, Send or Log objects, not 0\.1"):
        simulate(pair(), agent_policy=Plain)


def faulty(tmp_path, line):
    (path := tmp_path / "faulty.py").write_text(FAULTY.format(line=line))
    return f"{path}:Faulty"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("yield Command(frequency_offset=float('nan'))", "finite"),
        ("yield Command(freq_offset=1)", "did you mean 'frequency_offset'"),
        ("yield Command(frequency_offset=11)", "unstable or has wound up"),
        ("yield Command(inverter='inv1', mode='gfm')", "only its own inverter"),
        ("yield Command(setpoint={'p': 1e9})", "times the rating"),
        ("yield Send(x=float('inf'))", "needs finite numbers"),
        ("yield Send(x=1j)", "needs finite numbers"),
        ("yield Log(x='high')", "one finite real number"),
        ("yield Log(p=1)", "would hide the signal inv2.p"),
        ("yield Switch(open='grid')", "Command, Send or Log"),
        ("time.sleep(30)", "did not return within 0.5 s"),
    ],
)
def test_a_failing_agent_policy_is_named_with_its_line_and_the_signals_stay(line, words, tmp_path):
    with pytest.raises(RunError, match=words) as caught:
        simulate(busy(secondary={"timeout": 0.5}), agent_policy=faulty(tmp_path, line))
    assert "in inv2 at t = 0.2 s" in str(caught.value)
    assert "faulty.py:7" in str(caught.value)
    assert caught.value.result.at("inv2.fine", 0.19) == 1


@pytest.mark.parametrize(
    ("line", "words"), [("1 / 0", "ZeroDivisionError"), ("while True: pass", "did not return")]
)
def test_in_its_own_process_it_fails_with_the_same_words(line, words, tmp_path):
    done = cli(
        *("run", "link-failure", "--agent-policy", faulty(tmp_path, line), "--timeout", 3),
        *("--set", "secondary.timeout=4", "--out", tmp_path / "out"),
    )
    assert done.returncode == 1
    assert all(part in done.stderr for part in (words, "faulty.py:7", "in inv2 at t = 0.2 s"))
    assert kappagrid.open_result(tmp_path / "out").at("inv2.fine", 0.19) == 1
