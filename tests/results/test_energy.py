"""Each source's energy and cost, against power times time."""

import pytest
from helpers import load, microgrid, on_grid, simulate, unit

import kappagrid

KWH = 3.6e6


def metrics(scenario):
    return simulate(scenario).summary["metrics"]


def priced(price, **keys):
    """3.6 kW from a stiff grid, which is 1 Wh in each second."""
    return microgrid(grid={"bus": "pcc", "price": price}, loads=[load(power=3600)], **keys)


@pytest.mark.parametrize("every", [0.001, 0.4])
def test_a_load_that_is_on_between_two_rows_is_metered(every):
    scenario = on_grid(
        loads=[load(power=3600, connected=False)],
        events=[{"at": 0.1, "close": "load"}, {"at": 0.35, "open": "load", "instant": True}],
        record={"every": every},
    )
    found = metrics(scenario)
    assert found["energy"]["grid"]["delivered_kwh"] == pytest.approx(0.25e-3, rel=5e-3)
    assert found["energy"]["grid"]["cost"] is found["cost"] is None


def test_import_and_export_are_counted_apart():
    scenario = on_grid(
        unit(setpoint={"p": 2000}, price=0.1),
        grid={"bus": "pcc", "price": 0.3},
        loads=[load(power=5000, connected=False)],
        events=[{"at": 0.4, "close": "load"}],
        duration=1,
    )
    found = metrics(scenario)
    assert found["energy"]["grid"] == pytest.approx(
        {
            "delivered_kwh": 3000 * 0.6 / KWH,
            "absorbed_kwh": 2000 * 0.4 / KWH,
            "net_kwh": 1000 / KWH,
            "cost": 0.3 * 1000 / KWH,
        },
        rel=5e-3,
    )
    assert found["energy"]["inv"]["net_kwh"] == pytest.approx(2000 / KWH, rel=1e-4)
    assert found["cost"] == pytest.approx((0.3 * 1000 + 0.1 * 2000) / KWH, rel=5e-3)


def test_the_ripple_of_a_single_phase_coil_is_not_export():
    coil = load(phases="a", resistance=1, inductance=0.02)
    system = {"voltage": 400, "frequency": 50}
    grid = metrics(on_grid(loads=[coil], system=system))["energy"]["grid"]
    watts = 400**2 / 3 / abs(complex(1, 314.159 * 0.02)) ** 2
    assert grid["delivered_kwh"] == pytest.approx(watts * 0.5 / KWH, rel=1e-3)
    assert grid["absorbed_kwh"] == 0


def test_a_generator_delivers_what_its_load_takes():
    machine = {"name": "diesel", "bus": "pcc", "rating": 1e4, "power": 3600, "price": 0.5}
    scenario = microgrid(generators=[machine], loads=[load(power=3600, constant_power=True)])
    assert metrics(scenario)["cost"] == pytest.approx(0.5 * 0.5e-3, rel=1e-3)


@pytest.mark.parametrize(
    ("price", "mean"),
    [
        (0, 0),
        (-0.2, -0.2),
        ("80 EUR/MWh", 0.08),
        ([[0, 0.1], [1, 0.5]], 0.2),
        ([[0.1, 0.4], [0.2, 0.4], [0.2, -0.1]], 0.1),
    ],
    ids=["free", "negative", "per MWh", "ramp", "step"],
)
def test_cost_is_the_integral_of_price_times_power(price, mean):
    result = simulate(priced(price, record={"every": 0.5}))
    assert result.summary["metrics"]["cost"] == pytest.approx(mean * 0.5e-3, rel=0.01)
    assert kappagrid.load(result.folder / "scenario.yaml").grid.price == result.scenario.grid.price


def test_a_price_file_may_be_per_megawatt_hour_and_negative(tmp_path):
    path = tmp_path / "2026.csv"
    path.write_text("time (min),price (€/MWh)\n0,80\n15,-120\n", encoding="utf-8")
    assert kappagrid.load(priced(str(path))).grid.price == [(0, 0.08), (900, -0.12)]


@pytest.mark.parametrize(
    ("price", "words"),
    [("20 ct/kWh", "wrong unit"), ([[1, 0.2], [0, 0.3]], "must not fall"), (True, "a number")],
)
def test_a_price_that_cannot_be_read_is_refused(price, words):
    with pytest.raises(kappagrid.InputError, match=f"grid.price.*{words}"):
        kappagrid.load(priced(price))


def test_the_report_gives_energy_with_its_unit(tmp_path):
    saved = simulate(priced(0.25, duration=1)).save(tmp_path / "out")
    page = (saved.folder / "report.html").read_text(encoding="utf-8")
    assert "<th>Delivered (kWh)</th>" in page
    assert "<td>grid</td><td>0.001</td>" in page
