"""Hovering over any chart shows the values that it was drawn from."""

import math
import re
from dataclasses import replace

import numpy as np
from figures.hovering import assert_hovers, numbers
from helpers import ROOT, busy, island, on_grid, simulate, unit

import kappagrid
from kappagrid.analysis import report as analysis_report
from kappagrid.analysis.impedance import report as scan_report
from kappagrid.figures.page import plotly_script
from kappagrid.studies.sweeps.metrics import FOLDER, Figure, failed
from kappagrid.studies.sweeps.report import write_report
from kappagrid.studies.sweeps.table import Layout


def show(page, path, text):
    path.write_text(text, encoding="utf-8")
    page.goto(path.as_uri())


def nearest(values, wanted):
    return int(np.argmin(abs(np.asarray(values) - wanted)))


def test_a_scan_shows_ohms_and_degrees(page, tmp_path):
    scenario = on_grid(unit(control={"type": "pll"}, setpoint={"p": 4000, "q": 1000}))
    scan = kappagrid.scan(scenario, frequencies=[20, 150, 900])
    curves = {
        "measured": (scan.frequencies, scan.impedance),
        "linearised": (scan.line_frequencies, scan.line),
    }

    def truth(chart, name, x, y):
        hertz, z = (values[nearest(curves[name][0], x)] for values in curves[name])
        if chart.startswith("Passivity"):
            return hertz, np.linalg.eigvalsh((z + z.conj().T) / 2)[0]
        entry = z["dq".index(chart[2]), "dq".index(chart[3])]
        angle = math.degrees(np.angle(entry))
        return hertz, abs(entry) if chart[0] == "|" else angle + 360 * round((y - angle) / 360)

    show(page, tmp_path / "scan.html", scan_report.render(scan))
    assert_hovers(page, truth, charts=9)


def test_an_analysis_shows_poles_growth_rates_and_frequency_responses(page, tmp_path):
    analysis = kappagrid.analyze(island(unit(mode="gfm"), secondary={"policy": "restore"}))
    loop = analysis.inverter("inv")
    line = loop.control.design_line
    angle = math.atan2(loop.omega_0 * line.inductance, line.resistance)
    variants = {
        "static": replace(loop, static_angles=(angle, angle)),
        "true": replace(loop, line=line.model_copy(update={"inductance": 2 * line.inductance})),
    }
    # Neither axis is in order, and five digits would not tell the first two columns apart.
    grid = {"x": "a", "x_values": [60.0002, 60.0001, 3.0], "y": "b", "y_values": ["1 s", "20 ms"]}
    grid["growth"] = [[a - 100 * b for a in grid["x_values"]] for b in (1, 20)]

    def truth(chart, name, x, y):
        if chart == "b":
            return float(x), *numbers(y.split()[0]), float(x) - 100 * float(y.split()[0]), 1
        if chart.startswith("Imaginary"):
            poles = analysis.poles if name == "commands held" else analysis.closed_loop_poles
            pole = poles[nearest(poles, complex(math.sinh(x), math.sinh(y)))]
            text = f"{pole.real:+.4g}" + f" ± {abs(pole.imag):.4g}j" * int(abs(pole.imag) > 0.01)
            states = list(analysis.modes[nearest(analysis.poles, pole)].participation)[:3]
            return f"{text}: {', '.join(states)}" if name == "commands held" else text
        if re.match("[dq]: ", name):
            return name
        responses = variants.get(name.split()[0], loop).responses([math.tau * x])
        if key := {"Coupling": "epsilon", "Condition": "condition"}.get(chart.split()[0]):
            return x, responses[key][0]
        value = np.atleast_2d(responses[name][0])
        if "phase" in chart:
            phase = math.degrees(np.angle(value[0, 0]))
            return x, phase + 360 * round((y - phase) / 360)
        return x, 20 * math.log10(np.linalg.svd(value)[1][0])

    text = analysis_report.render(analysis, analysis.data() | {"map": grid})
    show(page, tmp_path / "analysis.html", text)
    assert_hovers(page, truth, charts=8)


def test_a_run_shows_its_signals_and_modes(page, tmp_path):
    result = simulate(busy(duration=0.45), out=tmp_path / "out")
    signals = {"Power": "p", "Reactive": "q", "Voltage": "v", "Frequency": "f"}
    signals |= {"d current": "id", "q current": "iq", "Bridge current": "i_bridge"}
    signals |= {"Frequency offset": "frequency_offset", "Voltage offset": "voltage_offset"}

    def truth(chart, name, x, y):
        if not chart:
            return {"inv1": "gfm", "inv2": "gfl" if x < 0.2 else "ess", "inv3": "droop"}[y]
        row = nearest(result.t, x)
        return result.t[row], result[f"{name}.{signals[chart.partition(' (')[0]]}"][row]

    page.goto((tmp_path / "out" / "report.html").as_uri())
    assert_hovers(page, truth, charts=1)


def test_a_sweep_shows_its_figures_and_its_kept_signals(page, tmp_path):
    event = {"at": 0, "dispatch": "inv", "setpoint": {"p": 3000}, "ramp": 0.2}
    ramping = on_grid(unit(), duration=0.2, events=[event])
    result = simulate(ramping, out=tmp_path / "kept")
    axes = {"delay": ["30 ms", "10 ms", "20 ms"], "gain": [5, 2]}
    rows = [
        failed("")
        | {"delay": delay, "gain": gain, "status": "finished", "verdict": "settled", FOLDER: None}
        | {"score": 49.9 + gain * numbers(delay.split()[0])[0] / 700}
        for delay in axes["delay"]
        for gain in axes["gain"]
    ]
    rows[0][FOLDER] = "kept"
    layout = Layout(axes, {"score": Figure("score")}, keeps=True)
    write_report(tmp_path, result.scenario, layout, rows, [])

    def truth(chart, name, x, y):
        if chart != "score":
            row = nearest(result.t, x)
            return result.t[row], result[chart.split()[0]][row]
        delay, gain = (x, numbers(name)[0]) if name else (float(x.split()[0]), float(y))
        return delay, *[gain] * (not name), 49.9 + gain * delay / 700

    page.goto((tmp_path / "report.html").as_uri())
    assert_hovers(page, truth, charts=page.locator(".chart").count())
    assert page.locator(".chart").count() > 2


def test_the_dashboard_shows_its_history(page):
    def value(key, t):
        return {"f": 60, "v": 1, "p": 2500, "sources": -1.2e6}[key] * (1 + math.sin(t) / 50)

    keys = {"Frequency": "f", "Voltage": "v", "Inverters'": "p", "Grid": "sources"}
    history = [
        {"t": t, "bands": [], **{key: {"a": value(key, t)} for key in keys.values()}}
        for t in np.arange(3600, 3606, 0.1).tolist()
    ]
    boxes = "".join(f'<div id="{key}" style="height: 220px"></div>' for key in keys.values())
    static = ROOT / "kappagrid" / "web" / "static"

    page.route("**/", lambda route: route.fulfill(body=boxes, content_type="text/html"))
    page.route(
        "**/*.js", lambda route: route.fulfill(path=static / route.request.url.split("/")[-1])
    )
    page.goto("http://127.0.0.1/")
    page.add_script_tag(path=plotly_script())
    page.evaluate(
        "async (history) => (await import('./curves.js')).drawCurves(history, {inverters: []})",
        history,
    )
    assert_hovers(page, lambda chart, x, **_: (x, value(keys[chart.split()[0]], x)), charts=4)
