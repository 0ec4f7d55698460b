"""The live page, in a real browser, on a real run."""

import http.client
import json

import pytest
from helpers import free_port, is_listening, subscriber, wait_for
from playwright.sync_api import expect

from kappagrid.web import access

ROOT = "kappagrid/playground"


@pytest.fixture
def live(mosquitto, start):
    port = free_port()
    name = "--set", "inverters.inv3.name=<img src=x>"
    start(
        "kappagrid",
        "run",
        "playground",
        "--realtime",
        "--broker",
        mosquitto.url,
        "--dashboard",
        "--listen",
        f"127.0.0.1:{port}",
        *name,
    )
    wait_for(lambda: is_listening(port))
    return port


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_dragging_a_dot_and_using_each_control_steers_the_run(live, mosquitto, page):
    page.goto(f"http://127.0.0.1:{live}/")
    row = page.locator("tr[data-inverter=inv2]")
    expect(row.locator(".badge")).to_have_text("running", timeout=30_000)
    with subscriber(mosquitto.port, f"{ROOT}/inverters/inv2/telemetry") as receive:
        assert receive()["mode"] == "gfl"
        page.mouse.move(*centre(page.locator(".dot[data-inverter=inv2]")))
        page.mouse.down()
        page.mouse.move(*centre(page.locator(".dot[data-inverter=inv1]")), steps=5)
        page.mouse.up()
        receive(lambda report: (report["kappa_v"], report["kappa_theta"]) == (1, 0.05))
        expect(row.locator("select")).to_have_value("gfm")
        row.locator("select").select_option("ess")
        receive(lambda report: report["mode"] == "ess")
    row.locator("input").fill("250")
    row.locator("input").press("Enter")
    with subscriber(mosquitto.port, f"{ROOT}/tick/plant") as receive:
        receive(
            lambda word: any(
                m["from"] == "inv2" and round(m["delivered"] - m["sent"], 6) == 0.25
                for m in map(json.loads, word["log"].splitlines())
            )
        )
    for name, closed in (("grid", "false"), ("extra", "true"), ("grid", "true")):
        page.get_by_role("switch", name=name).click()
        expect(page.get_by_role("switch", name=name)).to_have_attribute(
            "aria-checked", closed, timeout=30_000
        )

    assert page.locator("img").count() == 0
    expect(page.locator("#agents tr").nth(2).locator("td").first).to_have_text("<img src=x>")
    expect(page.locator("#p .scatterlayer .trace")).to_have_count(3)
    expect(page.locator("#f .legendtext")).to_have_text(["pcc", "far"])
    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 375")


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
    command = {"plant": {"close": "extra"}}
    own = {"Content_Type": "application/json", "Origin": f"http://127.0.0.1:{live}"}
    wait_for(lambda: ask(live, "POST", "/command", command, **own) == 204)
    for wrong in (
        {"Origin": "http://elsewhere.example"},
        {"Origin": "null"},
        {"Content_Type": "text/plain"},
    ):
        assert ask(live, "POST", "/command", command, **own | wrong) == 403
    assert ask(live, "GET", "/events", Host="rebound.example") == 403
    assert (
        ask(live, "POST", "/command", {"inverter": {"inverter": "inv1", "kappa_v": -1}}, **own)
        == 400
    )
    assert ask(live, "POST", "/command", {"plant": {"open": "x" * 20_000}}, **own) == 413


def test_on_its_own_it_finds_a_run_asks_for_its_token_and_only_watches_a_lock_step_run(
    mosquitto, start, page
):
    port = free_port()
    start(
        "kappagrid",
        "dashboard",
        "--broker",
        mosquitto.url,
        "--listen",
        f"127.0.0.1:{port}",
        env={"KAPPAGRID_DASHBOARD_TOKEN": "sesame"},
    )
    start(
        "kappagrid", "run", "cigre-residential", "--set", "duration=1000", "--broker", mosquitto.url
    )
    wait_for(lambda: is_listening(port))
    assert [
        ask(port, "GET", path) for path in ("/", "/events", "/?token=guess", "/?token=sesame")
    ] == [401, 401, 401, 200]
    page.goto(f"http://127.0.0.1:{port}/?token=sesame")
    expect(page.locator("#clock")).to_contain_text("view only", timeout=30_000)
    expect(page.locator("#diagram .bus")).to_have_count(19, timeout=30_000)
    assert (
        ask(
            port,
            "POST",
            "/command?token=sesame",
            {"plant": {"open": "grid"}},
            Content_Type="application/json",
        )
        == 409
    )


def test_beyond_loopback_there_is_always_a_token(monkeypatch):
    monkeypatch.delenv("KAPPAGRID_DASHBOARD_TOKEN", raising=False)
    assert [access.token_for(host) for host in ("127.0.0.1", "localhost", "::1")] == [None] * 3
    assert all(len(access.token_for(host)) > 16 for host in ("0.0.0.0", "::", "lab.example"))
