"""`kappagrid validate`."""

import pytest
from helpers import cli
from typer.testing import CliRunner

import kappagrid
from kappagrid import validation
from kappagrid.cli.main import app
from kappagrid.scenarios.loader import bundled


@pytest.mark.parametrize("name", validation.EXPERIMENTS)
def test_every_claim_of_an_experiment_holds(name):
    claims = validation.check(name)
    assert claims
    assert [claim for claim in claims if not claim.holds] == []


def test_every_experiment_of_the_paper_is_validated():
    assert {name for name, path in bundled().items() if path.parent.name == "paper"} <= set(
        validation.EXPERIMENTS
    )


def test_it_prints_claim_expected_measured_and_verdict_and_keeps_the_plots(tmp_path):
    done = cli("validate", "four-droop", "--out", tmp_path)
    assert done.returncode == 0
    assert done.stdout.split("\n")[0].split() == [
        "experiment",
        "claim",
        "expected",
        "measured",
        "verdict",
    ]
    assert (tmp_path / "four-droop" / "report.html").exists()


def test_it_fails_when_the_physics_is_off(monkeypatch):
    real = validation.run
    monkeypatch.setattr(
        validation,
        "run",
        lambda path, **options: real(
            kappagrid.load(path, {"loads.load1.resistance": 3.02}), **options
        ),
    )
    outcome = CliRunner().invoke(app, ["validate", "four-droop"])
    assert isinstance(outcome.exception, kappagrid.RunError)
    assert "FAIL" in outcome.stdout
