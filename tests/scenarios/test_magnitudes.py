"""What is legal but surely a slip gets a warning, and its repair gets none."""

from dataclasses import dataclass
from typing import Annotated

import pytest
from helpers import load, on_grid, unit

import kappagrid
from kappagrid.scenarios.advice.general import advice
from kappagrid.scenarios.loader import bundled

SOUND = on_grid(
    unit(mode="gfm", battery={"capacity": "5 kWh"}),
    format=2,
    buses=["pcc", "far", {"name": "low", "voltage": 100}, "spare"],
    generators=[{"name": "gen", "bus": "pcc", "rating": 2e4, "regulator": False}],
    lines=[{"name": "line", "from": "pcc", "to": "far", "resistance": 0.1}],
    transformers=[{"name": "t", "from": "pcc", "to": "low", "rating": 1e4}],
    loads=[load(bus="far", power=1000)],
    events=[{"at": 0.1, "dispatch": "inv", "setpoint": {"p": 0}}],
)


@pytest.mark.parametrize(
    ("key", "slip", "repair", "words"),
    [
        (
            "transformers.t.reactance",
            4,
            "4 %",
            "transformers.t.reactance: 4 means 400 %; you may mean `4 %`",
        ),
        ("generators.gen.droop", 5, "5 %", "`5 %`"),
        ("inverters.inv.current_limit", 150, "150 %", "`150 %`"),
        ("lines.line.inductance", 0.2, "0.2 mH", "0.2 H, which is 75.4 ohm; you may mean `0.2 mH`"),
        ("grid.inductance", 0.2, "0.2 mH", "`0.2 mH`"),
        ("generators.gen.inductance", 0.2, "0.2 mH", "`0.2 mH`"),
        ("inverters.inv.filter.inductance", 0.2, "0.2 mH", "`0.2 mH`"),
        ("lines.line.capacitance", 2, "2 uF", "`2 uF`"),
        ("inverters.inv.rating", 5, "5 kVA", "5 VA; you may mean `5 kVA`"),
        ("transformers.t.rating", 50, "50 kVA", "`50 kVA`"),
        ("inverters.inv.battery.capacity", 10, "10 kWh", "`10 kWh`"),
        ("buses.spare.voltage", 0.4, "0.4 kV", "`0.4 kV`"),
        ("communication.delay", 20, "20 s", "20 s; you may mean `20 ms`"),
        (
            "inverters.inv.setpoint.p",
            "15 kW",
            "5 kW",
            "inverters.inv.setpoint is 3 times the rating",
        ),
        ("inverters.inv.setpoint.q", "0.002 mvar", "0.002 Mvar", "you may mean `0.002 Mvar`"),
        ("events.0.setpoint.p", "15 kW", "5 kW", "events.0.setpoint is 3 times the rating"),
        ("loads.load.bus", "spare", "low", "nothing joins the bus 'spare'"),
        ("loads.load.profile", [[60, 1], [61, 2]], [[0.4, 1], [61, 2]], "begins at 60 s"),
        ("communication.trace", [[0, 0.1]], [[0, 0.1], [1, 0]], "trace has one row in all"),
    ],
)
def test_a_slip_is_named_with_what_was_probably_meant(key, slip, repair, words):
    assert [words in text for text in advice(kappagrid.load(SOUND, {key: slip}))] == [True]
    assert advice(kappagrid.load(SOUND, {key: repair})) == []


@pytest.mark.parametrize("name", ["ieee13-microgrid", "bidram-four", "weak-grid-support"])
def test_real_networks_in_bare_numbers_hold_no_slip(name):
    assert advice(kappagrid.load(kappagrid.load(bundled()[name]).data())) == advice(
        kappagrid.load(name)
    )


def test_a_peak_power_is_a_power():
    assert kappagrid.load(on_grid(unit(pv={"power": "4.5 kWp"}))).inverters[0].pv.power == 4500


@pytest.mark.parametrize("law", ["droop", "vsm", "dvoc", "matching"])
@pytest.mark.parametrize("typed", [5, 0.05])
def test_a_droop_in_percent_or_per_unit_is_given_as_a_slope(law, typed):
    def warnings(**keys):
        inverter = unit(rating=10_000, control={"type": law, **keys})
        system = {"voltage": 400, "frequency": 50}
        return [
            text
            for text in advice(kappagrid.load(on_grid(inverter, format=2, system=system)))
            if "_droop" in text
        ]

    # 0.05 · 2π · 50 Hz / 10 kW, and 0.05 · 400 V / 10 kvar.
    active, reactive = warnings(p_droop=typed, q_droop=typed)
    assert active.endswith("for 5 %, write `0.001571 rad/s/W`")
    assert reactive.endswith("for 5 %, write `0.002 V/var`")
    assert warnings(p_droop=0.001571, q_droop=0.002) == []


def test_a_users_law_gets_that_warning_by_the_unit_of_its_key():
    @dataclass
    class Own(kappagrid.ControlLaw):
        slope: Annotated[float, "rad/s/W"] = 1e-4
        p_droop: float = 0.05

        def step(self, x, now):
            return self.unit.v0, self.slope * self.p_droop * now.s0.real

    inverter = unit(rating=10_000, control={"type": "own", "slope": 5, "p_droop": 5})
    scenario = on_grid(inverter, format=2, system={"voltage": 400, "frequency": 50})
    found = [text for text in advice(kappagrid.load(scenario, laws={"own": Own})) if "5 %" in text]
    (warning,) = found
    assert "control.slope" in warning
    assert warning.endswith("for 5 %, write `0.001571 rad/s/W`")
