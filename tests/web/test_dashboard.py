"""The live page, in a real browser, on a real run."""

import http.client
import json
import re
import signal
import sys

import pytest
from helpers import between, free_port, is_listening, subscriber, wait_for
from playwright.sync_api import expect

import kappagrid
from kappagrid.web import access

ROOT = "kappagrid/playground"
expect.set_options(timeout=60_000)


@pytest.fixture
def live(mosquitto, start):
    port = free_port()
    run = start(
        *[
            "kappagrid",
            "run",
            "playground",
            "--realtime",
            "--until-stopped",
            "--dashboard",
            "--out",
            "out",
        ],
        *("--broker", mosquitto.url, "--listen", f"127.0.0.1:{port}", "--processes", 1),
        *("--set", "inverters.inv3.name=<img src=x>", "--set", "format=1"),
    )
    wait_for(lambda: is_listening(port))
    return run, port


def centre(locator):
    """The plane is drawn anew whenever a dot moves."""
    box = wait_for(locator.bounding_box)
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def drag_by_finger(page, start, end):
    browser = page.context.new_cdp_session(page)
    browser.send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    for n in range(5):
        x, y = (a + (b - a) * n / 4 for a, b in zip(start, end, strict=True))
        touch = {"type": "touchMove" if n else "touchStart", "touchPoints": [{"x": x, "y": y}]}
        browser.send("Input.dispatchTouchEvent", touch)
    browser.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    browser.detach()


def enter(page, label, value):
    page.get_by_label(label, exact=True).fill(value)
    page.get_by_label(label, exact=True).press("Enter")


def move_dots(page, mosquitto):
    """Two of the three start in gfl, and inv1 in gfm."""
    modes = [row.locator("select") for row in page.locator("#agents tr").all()]
    expect(page.locator("#plane .label")).to_have_text(["inv1", "inv2", "<img src=x>"])
    page.locator("#plane").scroll_into_view_if_needed()
    gfl, gfm = centre(page.locator(".crowd")), centre(page.locator(".dot[data-inverter=inv1]"))
    drag_by_finger(page, gfl, (gfl[0], gfm[1]))
    for select in modes[1:]:
        expect(select).to_have_value("ess")
    wait_for(lambda: centre(page.locator(".crowd")) == pytest.approx((gfl[0], gfm[1]), abs=0.1))
    with subscriber(mosquitto.port, f"{ROOT}/inverters/inv2/telemetry") as receive:
        drag(page, centre(page.locator(".dot[data-inverter=inv2]")), gfm)
        receive(lambda report: (report["kappa_v"], report["kappa_theta"]) == (1, 0.05))
    modes[2].select_option("gfl")
    expect(page.locator("#log")).to_contain_text("<img src=x>: now in gfl")


def set_a_power(page):
    """The grid then takes 1.5, 2 and 1.1 kW less 4 kW of load, to within 20 W."""
    enter(page, "P of inv2", "2000")
    expect(page.locator("#notice")).to_contain_text("400 times the rating")
    enter(page, "delay of inv2", "-1")
    expect(page.locator("#notice")).to_contain_text("Not sent: delay")
    enter(page, "P of inv2", "2")
    expect(page.locator("#clock")).to_contain_text(re.compile(r"grid takes (5[89]|6[01])\d W"))
    feeder = page.locator("[data-part=feeder]")
    expect(feeder.locator(".value")).to_have_text("1.1 kW")
    expect(feeder).to_have_attribute("data-way", "-1")


def change_links(page):
    """At a tick, the newest message over a delay of 250 ms was sent three ticks ago."""
    enter(page, "delay of inv2", "250")
    slow, cut = (page.get_by_role("switch", name=f"link {name} –") for name in ("inv2", "inv1"))
    expect(slow).to_have_text("inv2 – dispatcher: 300 ms · 0 %")
    page.mouse.click(*centre_in_view(cut))
    expect(cut).to_have_text(re.compile(r"inv1 – dispatcher: .* s · cut"))
    page.mouse.click(*centre_in_view(cut))
    expect(cut).to_have_text(re.compile(r"inv1 – dispatcher: 100 ms · [1-9]\d* %"))
    enter(page, "delay of inv2", "20")


def centre_in_view(locator):
    locator.scroll_into_view_if_needed()
    return centre(locator)


def island_and_reclose(page):
    for name, closed in (("grid", "false"), ("extra", "true"), ("grid", "true")):
        (breaker := page.get_by_role("switch", name=name, exact=True)).click()
        expect(breaker).to_have_attribute("aria-checked", closed)
    expect(page.locator("#log")).to_contain_text("grid: steering the island into step")


def lose_the_dispatcher_and_the_server(page, run):
    (dispatcher := run.role("dispatcher")).suspend()
    expect(page.locator("#dispatcher.bad")).to_have_text("dispatcher absent")
    enter(page, "delay of inv2", "50")
    expect(page.locator("#notice")).to_contain_text("The dispatcher is absent")
    dispatcher.resume()
    run.role("dashboard").kill()
    expect(page.locator("#state")).to_have_text("no connection")
    expect(page.get_by_label("P of inv2")).to_be_disabled()
    expect(page.locator("#dispatcher.good")).to_have_text("dispatcher running")
    expect(page.get_by_label("P of inv2")).to_be_enabled()
    expect(page.locator("#trouble")).to_be_hidden()


def test_each_control_steers_the_run_on_a_phone_and_the_report_tells_of_it(
    live, mosquitto, page, tmp_path
):
    run, port = live
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"http://127.0.0.1:{port}/")
    expect(page.locator("tr[data-inverter=inv2] .badge")).to_have_text("running")
    move_dots(page, mosquitto)
    set_a_power(page)
    change_links(page)
    island_and_reclose(page)
    assert page.locator("img").count() == 0
    expect(page.locator("#p .legendtext")).to_have_text(["inv1", "inv2", "<img src=x>"])
    expect(page.locator("#sources .legendtext")).to_have_text(["grid"])
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    # Stopped for longer than the plant may lag, the run is sure to have an overrun.
    (plant := run.role("plant")).suspend()
    expect(page.locator("#speed.slow")).to_be_visible()
    page.wait_for_timeout(100)
    plant.resume()
    lose_the_dispatcher_and_the_server(page, run)

    run.popen.send_signal(signal.SIGINT)
    assert run.wait() == 0
    result = kappagrid.open_result(tmp_path / "out")
    expect(page.locator("#ending .badge")).to_have_text(result.verdict)
    (closed_at,) = (entry["at"] for entry in result.summary["happenings"] if "close" in entry)
    assert between(result, "pcc.f", closed_at, closed_at + 1) == pytest.approx(60, abs=0.1)
    events = [entry["event"] for entry in result.summary["metrics"]["events"]]
    assert ", ".join(events).endswith(
        "inv2 → set-point, outage of inv1 ↔ dispatcher, open grid, close extra, "
        "reclose grid, close grid, close grid in step"
    )
    with page.context.expect_page() as opened:
        page.get_by_role("link", name="Open the report").click()
    report = opened.value
    expect(report.locator(".legendtext").last).to_have_text("overrun")
    expect(report.locator(".diagram .bus")).to_have_count(2)
    for text in ("inv2: P 2000 W", "link inv1 – dispatcher: cut", "reclose grid"):
        expect(report.get_by_role("cell", name=text, exact=True).last).to_be_visible()
    assert "P 2000000 W" not in report.inner_text("main")


def ask(port, method, path, body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=20)
    connection.request(
        method,
        path,
        body and json.dumps(body),
        {key.replace("_", "-"): value for key, value in headers.items()},
    )
    with connection.getresponse() as response:
        return response.status


def test_other_origins_and_hosts_are_refused(live):
    _, port = live
    command = {"plant": {"close": "extra"}}
    headers = {"Content_Type": "application/json", "Origin": f"http://127.0.0.1:{port}"}
    wait_for(lambda: ask(port, "POST", "/command", command, **headers) == 204)
    for wrong in (
        {"Origin": "http://elsewhere.example"},
        {"Origin": "null"},
        {"Content_Type": "text/plain"},
    ):
        assert ask(port, "POST", "/command", command, **headers | wrong) == 403
    assert ask(port, "GET", "/events", Host="rebound.example") == 403
    assert (
        ask(port, "POST", "/command", {"inverter": {"inverter": "inv1", "kappa_v": -1}}, **headers)
        == 400
    )
    assert ask(port, "POST", "/command", {"plant": {"open": "x" * 20_000}}, **headers) == 413


AS_ON_WINDOWS = """
import mimetypes
from kappagrid.cli.main import main

for ending in (".js", ".css", ".html"):
    mimetypes.add_type("text/plain", ending)  # What a program may have left in the registry.
main()
"""


def test_on_its_own_and_as_on_windows_it_watches_a_lock_step_run_to_its_end(mosquitto, start, page):
    """A browser runs no module that comes as plain text."""
    port, broker = free_port(), ("--broker", mosquitto.url)
    start(
        *(sys.executable, "-c", AS_ON_WINDOWS, "dashboard", *broker),
        *("--listen", f"127.0.0.1:{port}"),
        env={"KAPPAGRID_DASHBOARD_TOKEN": "sesame"},
    )
    long = [
        "--set",
        "duration=1000",
        "--set",
        "record.every=0.1",
        "--timeout",
        "100",
        "--processes",
        "1",
    ]
    run = start("kappagrid", "run", "cigre-residential", *long, *broker)
    wait_for(lambda: is_listening(port))
    paths = ("/", "/events", "/report", "/?token=guess", "/?token=sesame")
    assert [ask(port, "GET", path) for path in paths] == [401, 401, 401, 401, 200]
    page.goto(f"http://127.0.0.1:{port}/?token=sesame")
    expect(page.locator("#clock")).to_contain_text("view only")
    expect(page.locator("#v .legendtext")).to_have_text(["lowest", "highest"])
    page.get_by_role("switch", name="grid").click()
    expect(page.locator("#notice")).to_contain_text("Only a run with --realtime")
    command = {"plant": {"open": "grid"}}
    assert (
        ask(port, "POST", "/command?token=sesame", command, Content_Type="application/json") == 409
    )

    # The grid's bus has 1 pu, which is green, and the island sags towards blue.
    high, low = (page.locator(f".bus[data-bus={name}]") for name in ("R0", "R15"))
    expect(high).to_have_css("stroke", "rgb(46, 158, 79)")
    expect(low).to_have_css("stroke", re.compile(r"rgb\(\d+, \d+, [12]\d\d\)"))
    mosquitto.process.kill()
    expect(page.locator("#state")).to_have_text("no broker")
    before = low.bounding_box()
    page.mouse.move(*(held := centre(low)))
    page.mouse.wheel(0, -120)
    wait_for(lambda: low.bounding_box()["width"] > 1.2 * before["width"])
    assert centre(low)[0] == pytest.approx(held[0], abs=1)
    drag(page, held, (held[0] - 40, held[1]))
    assert centre(low)[0] == pytest.approx(held[0] - 40, abs=1)
    page.locator("#diagram").get_by_label("Fit the drawing").click()
    assert low.bounding_box() == pytest.approx(before, abs=0.5)

    mosquitto.start()
    expect(page.locator("#state")).to_have_text("running")
    run.popen.send_signal(signal.SIGINT)
    expect(page.locator("#ending")).to_contain_text("interrupted")
    expect(page.get_by_role("link", name="Open the report")).to_be_visible()


def test_beyond_loopback_there_is_always_a_token(monkeypatch):
    monkeypatch.delenv("KAPPAGRID_DASHBOARD_TOKEN", raising=False)
    assert [access.token_for(host) for host in ("127.0.0.1", "localhost", "::1")] == [None] * 3
    assert all(len(access.token_for(host)) > 16 for host in ("0.0.0.0", "::", "lab.example"))
