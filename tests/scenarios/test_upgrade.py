"""A scenario with no format, and the short form of `dapi`."""

import warnings

import pytest
from helpers import island, simulate, unit, write

import kappagrid
from kappagrid.agents.hosting.choice import with_policy
from kappagrid.scenarios.advice.general import advice, input_notes
from kappagrid.scenarios.loader import bundled

UNSTATED = island(unit(mode="gfm"), duration=0.05)
del UNSTATED["format"]
SHORT = {"policy": "dapi", "parameters": {"k": 0.5, "graph": "chain"}}


@pytest.mark.parametrize("kind", ["file", "mapping", "object"])
def test_no_format_means_the_newest_with_one_note_and_the_result_states_it(kind, tmp_path):
    sources = {
        "file": write(tmp_path / "scenario.yaml", UNSTATED),
        "mapping": UNSTATED,
        "object": kappagrid.Scenario(**UNSTATED),
    }
    with pytest.warns(UserWarning, match="no `format`, so it gets the defaults of format 2") as got:
        result = simulate(sources[kind], policy="restore")
    assert len(got) == 1
    # A droop of 3 % at the rating.
    assert result.scenario.inverters[0].support.kappa_v == pytest.approx(5000 / 120**2 / 0.03)
    assert (result.folder / "scenario.yaml").read_text().startswith("format: 2\n")


@pytest.mark.filterwarnings("error")
def test_a_change_can_state_the_format():
    scenario = kappagrid.load(UNSTATED, {"format": 1})
    assert scenario.inverters[0].support.kappa_v == 1


def test_only_the_papers_bundled_scenarios_have_format_1_and_none_gets_a_note_on_it():
    for name, path in bundled().items():
        with warnings.catch_warnings(action="error"):
            scenario = kappagrid.load(name)
        assert scenario.format == (1 if path.parent.name == "paper" else 2), name
        assert not [note for note in input_notes(scenario) if "format" in note], name


def pair(secondary):
    return kappagrid.load(island(unit("a"), unit("b"), secondary=secondary))


def test_the_short_form_is_the_long_one_and_its_keys_can_be_changed_where_they_stand():
    long = {"agents": {"policy": "dapi", "parameters": {"k": 2}, "graph": "chain"}}
    changed = kappagrid.load(pair(SHORT), {"secondary.parameters.k": 2})
    assert changed.fingerprint() == pair(long).fingerprint()


def test_a_parameter_that_the_agents_section_overrules_gets_a_warning():
    scenario = pair(SHORT | {"agents": {"parameters": {"k": 2}}})
    assert scenario.secondary.agents.parameters == {"k": 2}
    assert "secondary.parameters has no effect without a policy" in advice(scenario)


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        (("restore", None), ("restore", None)),
        ((None, "event-triggered"), (None, "event-triggered")),
        (("restore", "dapi"), ("restore", "dapi")),
    ],
)
def test_either_choice_of_policy_replaces_the_short_form(chosen, expected):
    secondary = with_policy(pair(SHORT), *chosen).secondary
    assert (secondary.policy, secondary.agents and secondary.agents.policy) == expected
