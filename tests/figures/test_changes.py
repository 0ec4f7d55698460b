"""A scenario remembers how the user has changed it, and every page says so."""

import json
import math
import pickle

import numpy as np
from helpers import busy, cli, on_grid, unit, write

import kappagrid
from kappagrid.agents.hosting.choice import with_policy
from kappagrid.analysis.impedance.report import render


def test_changes_are_kept_in_order_through_reloading_and_another_policy():
    first = kappagrid.load(busy(), {"duration": "2 s", "seed": 3})
    second = with_policy(kappagrid.load(first, {"duration": 1}), "none")
    kept = pickle.loads(pickle.dumps(second))._changes
    assert list(kept.items()) == [("seed", 3), ("duration", 1), ("secondary.policy", None)]
    assert first._changes == {"duration": "2 s", "seed": 3}
    assert kappagrid.load(busy())._changes == {}


def test_a_change_gives_the_fingerprint_of_a_file_that_says_the_same():
    changed, written = kappagrid.load(busy(), {"seed": 3}), kappagrid.load(busy(seed=3))
    assert changed.fingerprint() == written.fingerprint()


def test_any_value_is_remembered_as_it_was_and_fits_json():
    base, events = kappagrid.load(busy()), [{"at": np.float64(0.25), "open": "grid"}]
    changes = {"events": events, "system": base.system, "secondary.parameters.ki": math.inf}
    changes |= {"secondary.parameters": {}, "seed": np.int64(4)}
    scenario = kappagrid.load(base, changes)
    events.clear()
    kept = json.loads(json.dumps(scenario._changes, allow_nan=False))
    assert (kept["events"], kept["seed"]) == ([{"at": 0.25, "open": "grid"}], 4)
    assert (kept["system"]["voltage"], kept["secondary.parameters.ki"]) == (120, "Infinity")


def test_a_long_profile_is_remembered_by_its_start():
    profile = np.c_[np.arange(5000.0), np.full(5000, 2000.0)]
    (text,) = kappagrid.load(busy(), {"loads.base.profile": profile})._changes.values()
    assert (text[:27], text[-1], len(text)) == ("[[0.0,2000.0],[1.0,2000.0],", "…", 101)


def test_every_page_lists_the_changes_as_text(tmp_path, page):
    source = on_grid(unit(control={"type": "droop"}), duration=0.05)
    changes = {"description": "<img src=x></main>", "inverters.inv.setpoint": {"p": "1 kW"}}
    scenario = kappagrid.load(source, changes)
    analysis, scan = kappagrid.analyze(scenario), kappagrid.scan(scenario, frequencies=[200])
    assert analysis.data()["changes"] == scan.data()["changes"] == changes
    analysis.write_report(tmp_path / "analysis.html")
    (tmp_path / "scan.html").write_text(render(scan), encoding="utf-8")
    # Neither the study's own name nor a key that an axis replaces is a change.
    study = {"scenario": write(tmp_path / "s.json", source).name, "vary": {"seed": [1]}}
    done = cli(
        *("sweep", write(tmp_path / "study.json", study), "--out", tmp_path / "sweep"),
        *("--set", "description=<img src=x></main>", "--set", "seed=5", "--workers", 1),
        *("--set", "inverters.inv.setpoint={p: 1 kW}"),
    )
    assert done.returncode == 0, done.stderr
    for name in ("analysis.html", "scan.html", "sweep/report.html"):
        page.goto((tmp_path / name).as_uri())
        assert page.locator(".changes code").all_inner_texts() == [
            "description=<img src=x></main>",
            'inverters.inv.setpoint={"p": "1 kW"}',
        ]
        assert page.locator("img").count() == 0
