"""The impedance scan, against circuit theory and against the linearisation."""

import csv
import json
import math
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import ROOT, cli, feeder, island, large_unit, load, microgrid, on_grid, unit, write
from laws.swing import Swing
from threadpoolctl import threadpool_info, threadpool_limits
from typer.testing import CliRunner

import kappagrid
from kappagrid import ControlLaw, InputError
from kappagrid.analysis.impedance.bands import Curve, find_bands
from kappagrid.analysis.impedance.scan import Scan
from kappagrid.cli.main import app
from kappagrid.maths import maximum, where
from kappagrid.scenarios.laws.catalogue import SHIPPED


@dataclass
class Source(ControlLaw):
    """A fixed voltage, behind a resistance that the controller makes."""

    resistance: float = 0.0
    states = {}
    forms_grid = True

    def step(self, x, now):
        return self.unit.v0 - self.resistance * now.i_l, 0.0


@dataclass
class Kinked(ControlLaw):
    """It opposes fast changes of its current, but only rises or only those beyond a threshold."""

    threshold: float = 0.0
    states = {"slow": 0j}
    forms_grid = True

    def step(self, x, now):
        x.slow += self.unit.h * 30 * (now.i_l - x.slow)
        fast = now.i_l - x.slow
        if self.threshold:
            return self.unit.v0 - where(abs(fast) > self.threshold, 0.3 * fast, 0j), 0.0
        return self.unit.v0 - 0.3 * maximum(fast.real, 0.0), 0.0


LAWS = {"source": Source, "kinked": Kinked, "swing": Swing}
COIL, CAPACITOR, LINE = (0.05, 1e-3), (0.4, 40e-6), (0.03, 0.5e-3)
LOSSLESS = {"filter": {"resistance": 0}, "line": {"resistance": 0}}


def scan(scenario, frequencies, *more, **options):
    return kappagrid.scan(scenario, *more, frequencies=frequencies, laws=LAWS, **options)


def source_island(volts=400, hertz=50, law=None, **keys):
    """20 kVA on a load, with the circuit above."""
    circuit = {
        "filter": {
            "resistance": COIL[0],
            "inductance": COIL[1],
            "damping_resistance": CAPACITOR[0],
            "capacitance": CAPACITOR[1],
        },
        "line": {"resistance": LINE[0], "inductance": LINE[1]},
    }
    return microgrid(
        system={"voltage": volts, "frequency": hertz},
        inverters=[unit(rating=2e4, control=law or {"type": "source"}, **circuit)],
        loads=[load(power=8e3, reactive_power=3e3)],
        **keys,
    )


def phase_impedance(hertz):
    """Of that circuit, seen from the bus with the source shorted."""
    s = 2j * np.pi * hertz
    coil, capacitor = COIL[0] + s * COIL[1], CAPACITOR[0] + 1 / (s * CAPACITOR[1])
    return LINE[0] + s * LINE[1] + coil * capacitor / (coil + capacitor)


def in_dq(frequencies, hertz):
    """A wave in the turning frame is two in the phases, above and below the frame's frequency."""
    above, below = (phase_impedance(hertz + sign * np.array(frequencies)) for sign in (1, -1))
    direct, cross = (above + below.conj()) / 2, (above - below.conj()) / 2j
    return np.array([[direct, -cross], [cross, direct]]).transpose(2, 0, 1), above, below


@pytest.mark.parametrize(
    ("volts", "hertz", "clock"),
    [(400, 50, {}), (208, 400, {"step": 1e-5}), (690, 60, {"sample_period": 2e-4, "step": 2e-5})],
)
def test_a_fixed_source_shows_its_filter_and_line_and_is_passive(volts, hertz, clock):
    frequencies = [17, 47, 310]
    found = scan(source_island(volts, hertz, **clock), frequencies)
    expected, above, below = in_dq(frequencies, hertz)
    assert found.impedance == pytest.approx(expected, rel=4e-3)
    assert found.linearised == pytest.approx(expected, rel=4e-3)
    assert found.passivity == pytest.approx(np.minimum(above.real, below.real), rel=4e-3)
    assert (found.verdict, found.bands, found.warnings) == ("passive", [], [])
    assert found.base_impedance == pytest.approx(volts**2 / 2e4)


def test_a_resistance_that_acts_one_and_a_half_samples_late_is_negative_above_a_sixth_of_the_rate():
    late = unit(control={"type": "source", "resistance": 1}, **LOSSLESS)
    found = scan(island(late, sample_period=5e-5, step=1e-5), [1000, 2500, 4000])
    (band,) = found.bands
    assert band.start == pytest.approx(20e3 / 6, rel=0.005)
    assert (band.stop, band.may_start_lower, band.may_stop_higher) == (4000, False, True)


def test_a_pll_that_delivers_current_is_a_negative_resistance_on_the_q_axis():
    follower = large_unit("pll", setpoint={"id": 100}, line={"inductance": 2e-5})
    found = scan(feeder(follower, grid={"bus": "pcc", "voltage": 1.05}, step=5e-5), [0.5])
    volts = 1.05 * 480 * math.sqrt(2 / 3)
    assert found.impedance[0, 1, 1] == pytest.approx(-volts / 100, rel=0.01)
    assert found.passivity[0] < -0.99 * volts / 100
    assert (found.verdict, len(found.bands)) == ("not passive", 1)
    assert found.operating_point.p == pytest.approx(1.5 * volts * 100, rel=1e-3)


@pytest.mark.parametrize("law", [*SHIPPED, "swing"])
def test_injection_and_linearisation_agree_for_each_law(law):
    inverter = unit(rating=1e5, setpoint={"p": 5e4}, control={"type": law})
    found = scan(feeder(inverter, ratio=5, frequency=50, step=5e-5), [5, 48, 700])
    assert found.impedance == pytest.approx(found.linearised, rel=0.02)
    assert found.warnings == []


def test_a_scan_keeps_blas_on_one_thread_so_that_its_bits_do_not_depend_on_the_cores():
    threads = set()

    def look(*_):
        threads.update(
            pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
        )

    with threadpool_limits(2):
        found = scan(source_island(), [200], progress=look)
    assert threads == {1}
    assert isinstance(found, Scan)


def test_an_islanded_unit_is_scanned_in_the_mode_and_at_the_frequency_of_that_moment():
    """The operating point is that of the separate model in `reference/`."""
    found = scan("off-grid-transitions", [12, 200], "inv1", 6.9)
    v, f, p, _ = found.operating_point
    assert (v, f) == pytest.approx((0.9401, 59.0552), abs=0.002)
    assert p == pytest.approx(1.5 * 0.9401 * 120 * math.sqrt(2 / 3) * 24.202, rel=0.01)
    assert found.impedance == pytest.approx(found.linearised, rel=0.02)


def test_a_unit_at_the_limit_of_its_pv_draws_no_more_power_when_its_voltage_rises_slowly():
    """With Q = 0 and a constant P, Δi_d/Δv_d is I/V. Its current set-point alone would give 0."""
    solar = large_unit("pll", setpoint={"id": 150}, pv={"power": 4e4})
    found = scan(feeder(solar, grid={"bus": "pcc"}, step=1e-4), [0.2])
    admittance = np.linalg.inv(found.impedance[0])
    assert admittance[0, 0] == pytest.approx(4e4 / 480**2, rel=0.05)
    assert found.impedance == pytest.approx(found.linearised, rel=0.02)
    assert "DC side is at a limit" in found.notes[0]


def test_a_battery_that_would_empty_during_the_scan_has_the_impedance_of_a_constant_dc_voltage():
    def impedance(**side):
        return scan(feeder(large_unit("gfm", 5e4, **side), ratio=5, step=1e-4), [20]).impedance

    assert impedance(battery={"capacity": "5 Wh", "soc": 0.5}) == pytest.approx(impedance())


def test_the_impedance_in_per_unit_of_an_idle_droop_unit_does_not_depend_on_its_rating():
    small, large = (
        scan(feeder(large_unit("droop", rating=rating), grid={"bus": "pcc"}), [12])
        for rating in (2e3, 2e6)
    )
    assert 1000 * large.impedance == pytest.approx(small.impedance, rel=1e-3)
    assert 1000 * large.linearised == pytest.approx(small.impedance, rel=1e-3)


def test_a_unit_that_is_unstable_on_an_ideal_source_is_measured_behind_a_resistor():
    """Its negative resistance is larger than the circuit's own."""
    found = scan(source_island(law={"type": "source", "resistance": -0.15}), [20])
    assert found.impedance[0, 0, 0].real == pytest.approx(COIL[0] + LINE[0] - 0.15, abs=0.002)
    assert found.source_resistance > 0.07
    assert found.verdict == "not passive"
    assert "unstable on an ideal source" in found.warnings[0]


def test_a_point_that_drives_the_current_to_its_limit_is_left_out():
    """At 50 Hz in the frame half of the wave is DC, and 16 V over 0.08 Ω is beyond 61 A."""
    found = scan(source_island(), [49, 310], amplitude=0.1)
    assert found.problems == ["the current limiter acts", None]
    assert np.isnan(found.impedance[0]).all()
    assert found.impedance[1] == pytest.approx(in_dq([310], 50)[0][0], rel=4e-3)
    assert (found.verdict, found.data()["points"][0]["zdd_re_ohm"]) == ("incomplete", None)
    assert "49 Hz is left out" in found.warnings[0]


def test_a_law_with_a_corner_at_its_operating_point_has_no_impedance():
    with pytest.raises(InputError, match="not linear"):
        scan(source_island(law={"type": "kinked"}, step=1e-4), [20])


def test_a_lossless_circuit_never_settles_at_its_resonance():
    with pytest.raises(InputError, match="does not settle"):
        lossless = unit(control={"type": "source"}, **LOSSLESS)
        scan(island(lossless, step=2e-4), [60], amplitude=1e-6)


def test_a_threshold_that_the_linearisation_does_not_pass_is_reported_as_a_difference():
    law = {"type": "kinked", "threshold": 0.01}
    found = scan(source_island(law=law, step=1e-4), [30], amplitude=0.01)
    assert found.linearised == pytest.approx(in_dq([30], 50)[0], rel=4e-3)
    assert found.largest_difference[0] > 0.02
    assert "the scan and the linearisation differ" in found.warnings[0]


def test_the_trapezoidal_rules_error_at_a_high_frequency_is_named():
    """tan(x)/x is 1.09 at x = π·1550 Hz·0.1 ms."""
    assert "reactances 9 % too large" in scan(source_island(step=1e-4), [1500]).warnings[0]


def test_a_band_between_two_points_is_found_and_one_beside_a_missing_point_has_no_known_edge():
    def curve(frequencies):
        values = (frequencies - 3) * (frequencies - 4) * (frequencies - 20) * (frequencies - 90)
        return Curve(frequencies, values, 0 * values)

    measured = curve(np.array([1.0, 10, 30, 60, 100]))
    measured.passivity[3] = np.nan
    narrow, cut = find_bands(measured, curve(np.geomspace(1, 100, 800)), measured.passivity < 1e99)
    assert (narrow.start, narrow.stop, narrow.points) == pytest.approx((3, 4, 0), rel=1e-3)
    assert (cut.start, cut.stop, cut.points) == pytest.approx((20, 30, 1), rel=1e-3)
    assert (narrow.may_stop_higher, cut.may_stop_higher) == (False, True)


ONE = on_grid(unit())
SAG = [{"at": 0.01, "set": "grid", "voltage": 0.3}]


@pytest.mark.parametrize(
    ("scenario", "options", "words"),
    [
        (on_grid(), {}, "no inverter to scan"),
        (on_grid(unit("a"), unit("b")), {}, "name the one to scan; choose from a, b"),
        (ONE, {"inverter": "inv1"}, "did you mean 'inv'"),
        (ONE, {"at": 7}, "outside the scenario"),
        (ONE, {"frequencies": []}, "a list of 1 to 1000 numbers"),
        (ONE, {"frequencies": ["ten"]}, "a list of 1 to 1000 numbers"),
        (ONE, {"frequencies": [0, 10]}, "above 0"),
        (ONE, {"frequencies": [math.nan]}, "above 0"),
        (ONE, {"frequencies": [25e3]}, "half the sample rate, which is 25000 Hz"),
        (ONE, {"frequencies": [20, 10]}, "must rise"),
        (ONE, {"frequencies": [1e-5]}, "start above 1e-05 Hz"),
        (ONE, {"amplitude": 0}, "the amplitude must be"),
        (ONE, {"amplitude": math.nan}, "the amplitude must be"),
        (on_grid(unit(connected=False)), {}, "its breaker is open"),
        (on_grid(unit(), events=[{"at": 0.1, "open": "inv"}]), {"at": 0.2}, "its breaker is open"),
        (on_grid(unit(protection={}), events=SAG), {"at": 0.4}, "tripped on uv2"),
        (on_grid(unit(), grid={"bus": "pcc", "voltage": [1, 1, 0.7]}), {}, "unbalance"),
        (on_grid(unit(phases="a")), {}, "single-phase"),
        (feeder(large_unit("droop", 2e5), ratio=10), {}, "no steady state"),
        (on_grid(unit(control={"type": "pll", "current_pi": [500, 1]})), {}, "unstable on the"),
    ],
)
def test_what_cannot_be_scanned_is_refused_with_its_reason(scenario, options, words):
    with pytest.raises(InputError, match=words):
        kappagrid.scan(scenario, laws=LAWS, **options)


def test_the_command_writes_the_impedance_of_a_users_law_and_never_overwrites_it(tmp_path):
    """Far above the law's own dynamics, the reactance is nearly the line's."""
    inverter = unit(control={"type": "swing"}, line={"inductance": 4e-3})
    command = ["scan", write(tmp_path / "own.yaml", on_grid(inverter)), "--out", tmp_path / "out"]
    command += ["--law", f"swing={ROOT / 'tests/laws/swing.py'}:Swing", "--set", "step=5us"]
    command += ["--from", "4 kHz", "--to", "5 kHz", "--points", 2, "--amplitude", "0.1 %"]
    done = cli(*command)
    assert done.returncode == 0, done.stderr
    assert "The largest difference from the linearisation" in done.stdout
    with (tmp_path / "out" / "impedance.csv").open(encoding="utf-8") as file:
        last = list(csv.DictReader(file))[-1]
    omega = 2 * math.pi * 5000
    reactance = omega * 4e-3 + 1 / (1 / (omega * 1e-3) - omega * 15e-6)
    assert float(last["zqq_im_ohm"]) == pytest.approx(reactance, rel=0.005)
    assert float(last["zqq_im_pu"]) == pytest.approx(reactance / (120**2 / 5000), rel=0.005)
    summary = json.loads((tmp_path / "out" / "impedance.json").read_bytes())
    assert (summary["amplitude"], len(summary["points"])) == (0.001, 2)
    assert (tmp_path / "out" / "impedance.png").read_bytes().startswith(b"\x89PNG")
    again = CliRunner().invoke(app, list(map(str, command)))
    assert "pass --overwrite" in str(again.exception)


def test_without_matplotlib_the_plots_are_still_in_the_report(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    command = ["scan", str(write(tmp_path / "one.yaml", ONE)), "--out", str(tmp_path), "--json"]
    done = CliRunner().invoke(app, [*command, "--from", "200", "--points", "2"])
    assert json.loads(done.stdout)["points"][0]["frequency_hz"] == 200
    assert "pip install '.[plot]'" in done.stderr
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count('class="chart"') == 9
    assert not (tmp_path / "impedance.png").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--from", "50", "--to", "5"], "--from must be above 0 and below --to"),
        (["--to", "3 V"], "--to: "),
        (["--amplitude", "much"], "--amplitude: "),
    ],
)
def test_a_wrong_flag_is_named(flags, words):
    error = CliRunner().invoke(app, ["scan", "four-droop", "inv1", *flags]).exception
    assert isinstance(error, InputError)
    assert words in str(error)
