"""A message speaks of what the user typed, in plain words."""

import difflib
import re

import pytest
from helpers import cli, microgrid

import kappagrid
from kappagrid.plant.components.base import Component

SOUND = """\
format: 2
duration: 1 s
system: {voltage: 400, frequency: 50}
buses: [a]
grid: {bus: a}
inverters:
  - name: i
    bus: a
    rating: 5000
  - {name: j, bus: a, rating: 5000}
seed: 0
"""


def refusal(tmp_path, old, new):
    (tmp_path / "s.yaml").write_text(SOUND.replace(old, new), encoding="utf-8")
    with pytest.raises(kappagrid.InputError) as caught:
        kappagrid.load(tmp_path / "s.yaml")
    return str(caught.value).removeprefix(f"{tmp_path}/s.yaml:")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration: 1", "duration:1", "2: put a space after the colon"),
        ("format: 2", "format:2", "1: put a space after the colon"),
        ("- name: i", "-name: i", "7: put a space after the dash"),
        ("duration: 1", "duration = 1", "2: write a colon after the key, not `=`"),
        ("[a]", "[a", "4: a [ here has no ], or lacks a comma between its items; add it"),
        ("name: i", "name: 'i", "7: a quote here is not closed; close it"),
        (
            "name: i",
            "name: i: 1",
            "7: this value has a colon or begins with a sign; put it in quotes",
        ),
        ("seed: 0", "record:\n  every:1 ms", "11: record: put a space after the colon of 'every:'"),
        ("seed: 0", "seed: [1]", "11: seed: write a whole number, not a list"),
        ("seed: 0", "start: BLAK", "11: start: 'BLAK' is not allowed; write 'steady' or 'black'"),
        ("seed: 0", "step: -5 µs", "11: step: must be 0 or more, not -5 µs"),
        (
            "{bus: a}",
            "{bus: a, harmonics: {1: 3 %}}",
            "5: grid.harmonics.1: must be 2 or more, not 1",
        ),
        (
            "seed: 0",
            "events: [{at: 1500 ms, open: grid}]",
            "11: events.0.at: 1500 ms is after the end at 1 s; move it or raise `duration`",
        ),
        (
            "seed: 0",
            "secondary: {agents: {policy: dapi, graph: [[i, j, 0.00]]}}",
            "11: secondary.agents.graph.0.2: an edge's weight must be above 0, not 0.00; "
            "for no link, remove the edge",
        ),
    ],
)
def test_a_mistake_is_told_as_it_was_typed(tmp_path, old, new, message):
    assert refusal(tmp_path, old, new) == message


def every_place(data, above=""):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield f"{above}{key}"
        if isinstance(value, dict | list):
            yield from every_place(value, f"{above}{key}.")


def test_no_key_answers_a_wrong_type_in_a_librarys_words():
    data = kappagrid.load("dapi-island").data()
    data["inverters"], data["events"], data["secondary"] = data["inverters"][:1], [], {}
    places, said = list(every_place(data)), []
    for place in places:
        try:
            kappagrid.load(data, {place: [{"x": None}]})
        except kappagrid.InputError as error:
            said.append(str(error))
    assert len(said) > 0.9 * len(places) > 50
    foreign = re.compile(r"[Ii]nput should|valid |function-|<\w+>|\bNone\b|\w\[|\{'")
    assert [text for text in said if foreign.search(text)] == []


def test_thousands_of_wrong_names_cost_a_few_comparisons_each(monkeypatch):
    compared, compare = [], difflib.SequenceMatcher.set_seq1
    monkeypatch.setattr(
        difflib.SequenceMatcher, "set_seq1", lambda *arguments: compared.append(compare(*arguments))
    )
    loads = [{"name": f"load{n}", "bus": f"bsu{2999 - n}", "power": 1} for n in range(3000)]
    with pytest.raises(kappagrid.InputError) as caught:
        kappagrid.load(microgrid(buses=[f"bus{n}" for n in range(3000)], loads=loads))
    *listed, last = str(caught.value).splitlines()
    assert [line.split()[-1] for line in listed] == [f"'bus{2999 - n}'?" for n in range(40)]
    assert (last, len(compared) < 5 * 3000) == ("and 2960 more", True)


def test_a_new_components_settable_key_is_pointed_to_its_place(tmp_path):
    class Heater(Component):
        settable = ("warmth",)

    event = "events: [{at: 0, set: grid, warmth: 4}]"
    assert refusal(tmp_path, "seed: 0", event) == "11: events.0: write `to: {warmth: 4}`"


@pytest.mark.parametrize("flag", ["--coupling", "--processes", "--wait"])
def test_a_wrong_flag_is_refused_in_plain_words(flag):
    said = cli("run", "playground", flag, "many").stderr
    assert flag in said
    assert not any(words in said for words in ("Value error", "Input should", "unable to"))
