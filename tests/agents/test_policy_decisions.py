"""What each shipped policy decides from what it is shown."""

import math
import pickle

import numpy as np
import pytest
from helpers import OMEGA, island, on_grid, simulate, unit
from scipy import sparse
from scipy.optimize import linprog

import kappagrid
from kappagrid.agents.policies.ancillary import Ancillary
from kappagrid.agents.policies.detect_and_switch import DetectAndSwitch
from kappagrid.agents.policies.economic import Economic
from kappagrid.agents.policies.programme import Programme
from kappagrid.agents.policies.restore import Restore
from kappagrid.agents.policies.resynchronise import Resynchronise

PERIOD = 0.1
LINE = {"resistance": 0.3, "inductance": 0.4 / OMEGA}
Z = 0.5
DROOP = {"type": "droop"}


def started(policy, *units, scenario=on_grid):
    policy.start(kappagrid.load(scenario(*units, secondary={"period": PERIOD})))
    return policy


def report(name, **keys):
    idle = dict.fromkeys(("id", "iq", "p", "q", "kappa_v", "kappa_theta"), 0)
    return {"name": name, **idle, "v": 1, "f": 60, "mode": "gfl", "state": "running", **keys}


def reading(v=1, angle=0, f=60):
    return {"v": v, "angle": angle, "f": f}


def plant(closed=True, p=0, q=0, grid=None, **pcc):
    sides = grid or reading(), reading(**pcc)
    breaker = {"closed": closed, "sides": sides, "p": p, "q": q}
    return {"buses": {"pcc": reading(**pcc)}, "breakers": {"grid": breaker}}


def decide(policy, t, *reports, plant=None):
    """A tick's commands. Reports are fresh unless they carry a `step` of their own."""
    now = {"run": "test", "step": round(t / 20e-6), "t": t}
    inverters = {one["name"]: now | one for one in reports}
    seen = kappagrid.Observation(**now, inverters=inverters, plant=plant and now | plant)
    return list(policy.step(seen))


def offsets(commands):
    """The frequency and voltage offsets, which all units share."""
    to_inverters = [command for command in commands if isinstance(command, kappagrid.Command)]
    (pair,) = {(command.frequency_offset, command.voltage_offset) for command in to_inverters}
    return pair


# restore


def test_restore_answers_a_constant_error_with_a_step_and_a_ramp():
    policy = Restore(kp=0.3, ki=2, voltage_kp=0.5, voltage_ki=0.7)
    started(policy, unit("a"), unit("b", control=DROOP), unit("c", control={"type": "pll"}))
    reports = report("a", f=59.9, v=1.01), report("b", f=59.7, v=0.95), report("c", f=50)
    for n in range(1, 4):
        commands = decide(policy, n * PERIOD, *reports)
        assert [command.inverter for command in commands] == ["a", "b"]
        assert offsets(commands) == pytest.approx(
            (0.2 * (0.3 + 2 * n * PERIOD), 0.02 * (0.5 + 0.7 * n * PERIOD))
        )


def test_restore_integrates_a_ramp_to_a_parabola():
    policy = started(Restore(ki=2), unit())
    for t in (n * PERIOD for n in range(5)):
        commands = decide(policy, t, report("inv", f=60 - 0.5 * t, v=0.9))
        assert offsets(commands) == (pytest.approx(2 * 0.5 * t**2 / 2), None)


@pytest.mark.parametrize("sign", [1, -1])
def test_restore_does_not_wind_up_beyond_its_largest_offsets(sign):
    policy = Restore(kp=0.1, voltage_ki=1, max_frequency_offset=0.5, max_voltage_offset=0.05)
    started(policy, unit())
    for n in range(20):
        commands = decide(policy, n * PERIOD, report("inv", f=60 - sign, v=1 - 0.1 * sign))
    assert offsets(commands) == pytest.approx((0.5 * sign, 0.05 * sign))
    for t in (2, 2.1):
        commands = decide(policy, t, report("inv", f=60 + sign, v=1 + 0.1 * sign))
    assert offsets(commands) == pytest.approx((sign * (0.5 - PERIOD - 0.1), sign * 0.04))


@pytest.mark.parametrize(("silence", "error"), [(0.25, 0.3), (0.5, 0.3), (0.75, 0.1)])
def test_a_silent_unit_leaves_restores_mean_after_forget_after(silence, error):
    policy = started(Restore(kp=1, ki=0, forget_after=0.5), unit("a"), unit("b"))
    last_words = report("b", f=59.5, step=1, t=0)
    for t in (1, 1 + silence):
        commands = decide(policy, t, report("a", f=59.9), last_words)
    assert offsets(commands)[0] == pytest.approx(error)
    back = decide(policy, 3, report("a", f=59.9), report("b", f=59.5))
    assert offsets(back)[0] == pytest.approx(0.3)


def test_restore_integrates_nothing_while_all_units_are_silent():
    policy = started(Restore(forget_after=0.5), unit())
    stale = report("inv", f=59, step=0, t=0)
    assert offsets(decide(policy, 0, stale))[0] == pytest.approx(PERIOD)
    assert decide(policy, 1, stale) == []
    assert offsets(decide(policy, 2, report("inv", f=59)))[0] == pytest.approx(2 * PERIOD)


@pytest.mark.parametrize(("state", "error"), [("limiting", 0.3), ("tripped", 0.1)])
def test_a_stopped_unit_has_no_frequency_to_restore(state, error):
    policy = started(Restore(kp=1, ki=0), unit("a"), unit("b"))
    commands = decide(policy, 0, report("a", f=59.9), report("b", f=59.5, state=state))
    assert offsets(commands)[0] == pytest.approx(error)


def test_restore_starts_from_the_offsets_that_it_finds():
    policy = started(Restore(voltage_ki=1), unit())
    found = report("inv", frequency_offset=0.4, voltage_offset=0.03)
    assert offsets(decide(policy, 5, found)) == pytest.approx((0.4, 0.03))


# dapi


def dapi(*units, reactive_power=0, **parameters):
    scenario = island(
        *units, secondary={"policy": "dapi", "period": 0.02, "parameters": parameters}, duration=3
    )
    return simulate(scenario, {"loads.base.reactive_power": reactive_power})


def test_dapi_closes_a_voltage_error_at_the_rate_beta_over_k_v():
    """A droop unit's voltage follows its offset one for one, but for the load's small answer."""
    units = unit("a", control=DROOP), unit("b", control=DROOP)
    result = dapi(*units, reactive_power=2000, k_v=2, beta=1.5, b=0)
    early, late = (1 - result.at("a.v", t) for t in (0.5, 2.5))
    assert early > late > 0
    assert math.log(early / late) / 2 == pytest.approx(1.5 / 2, rel=0.03)


def unequal_pair():
    """`b` has twice the rating, and yet is the further away."""
    near, far = ({"resistance": 0.1, "inductance": size} for size in (1e-3, 2e-3))
    return unit("a", control=DROOP, line=near), unit("b", control=DROOP, line=far, rating=10_000)


def test_dapi_shares_reactive_power_by_rating_over_unequal_lines():
    result = dapi(*unequal_pair(), reactive_power=3000, k_v=0.1, beta=0, b=0.05)
    assert result["b.q"][0] < result["a.q"][0]
    assert result["b.q"][-1] == pytest.approx(2 * result["a.q"][-1], rel=0.01)


def test_dapi_trades_voltage_against_sharing_in_the_ratio_of_beta_to_b():
    """At rest, β·(1 - v_a) = b·(Q_a/S_a - Q_b/S_b) = β·(v_b - 1)."""
    result = dapi(*unequal_pair(), reactive_power=3000, k_v=0.2, beta=0.8, b=0.05)
    gap = result["a.q"][-1] / 5000 - result["b.q"][-1] / 10_000
    assert gap > 0.05
    assert (1 - result["a.v"][-1], result["b.v"][-1] - 1) == pytest.approx(
        (0.05 / 0.8 * gap,) * 2, rel=0.02
    )


# economic


def plan(policy, *reports, t=0, **keys):
    return {
        command.inverter: command for command in decide(policy, t, *reports, plant=plant(**keys))
    }


def watts(command, deviation=0.5):
    """What a unit adds at that fall in frequency: 1.5·v0 times the current κθ·v0·Δω."""
    return 120**2 * command.kappa_theta * math.tau * deviation


def reactive(command, deviation=0.1):
    """What a unit adds at that fall in voltage, behind its line and 1/κv."""
    return 120**2 * deviation * command.kappa_v / (1 + Z * command.kappa_v)


def powers(commands):
    return [command.setpoint.p for command in commands.values()]


def approx(expected):
    return pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("q", [800, 0, -800])
def test_economic_reserves_the_grids_reactive_power_and_a_margin(q):
    policy = started(Economic(margin=0.06, max_voltage_deviation=0.08), unit(line=LINE))
    assert reactive(plan(policy, report("inv"), q=q)["inv"], 0.08) == approx(abs(q) + 300)


@pytest.mark.parametrize(("closed", "grid", "unit_q"), [(True, 500, 300), (False, 0, 800)])
def test_reactive_power_that_a_droop_gives_already_stays_in_the_reserve(closed, grid, unit_q):
    policy = started(Economic(), unit(line=LINE))
    commands = plan(policy, report("inv", q=unit_q), closed=closed, q=grid)
    assert reactive(commands["inv"]) == approx(800 + 500)


@pytest.mark.parametrize(
    ("keys", "deviation", "most"),
    [
        ({}, 0.1, 120**2 * 0.1 / (2 * Z)),
        ({"commands": {"max_kappa_v": 0.5}}, 0.1, 120**2 * 0.1 / (Z + 1 / 0.5)),
        ({}, 0.3, 5000 / 2),
    ],
    ids=["as stiff as its line", "its bound on kappa", "half its rating"],
)
def test_reactive_reserve_beyond_one_units_limit_goes_to_the_next(keys, deviation, most):
    policy = Economic(max_voltage_deviation=deviation, margin=0.05)
    started(policy, unit("a", line=LINE, **keys), unit("b", line=LINE))
    commands = plan(policy, report("a"), report("b"), q=most + 200 - 500)
    assert [reactive(commands[name], deviation) for name in "ab"] == approx([most, 200])


def test_economic_takes_all_the_reserve_there_is_when_that_is_too_little():
    weak = unit(line=LINE, commands={"max_kappa_theta": 300 / (120**2 * math.pi)})
    command = plan(started(Economic(), weak), report("inv"), p=2000, q=9000)["inv"]
    assert (command.setpoint.p, watts(command), command.kappa_v) == approx((2000, 300, 1 / Z))
    assert reactive(plan(started(Economic(), weak), report("inv", p=2000))["inv"]) == approx(500)


@pytest.mark.parametrize(
    ("price", "p", "reserve"),
    [(0.5, 0, 2500), (1.005, 2000, 500), (2, 5000, 3500)],
    ids=["imports", "a gain below the reserve's cost", "exports"],
)
def test_economic_trades_only_what_it_could_take_over_on_islanding(price, p, reserve):
    """The reserve is |2000 - p| + 500, and needs room only in the direction of the trade."""
    policy = started(Economic(grid_price=price, max_frequency_deviation=0.2), unit())
    command = plan(policy, report("inv", p=1200), p=800)["inv"]
    assert (command.setpoint.p, watts(command, 0.2), command.ramp) == approx((p, reserve, 0.2))


@pytest.mark.parametrize("scenario", [on_grid, island])
@pytest.mark.parametrize("scale", [1, 1e5])
def test_an_island_loads_its_cheapest_unit_first(scenario, scale):
    policy = Economic(costs={"dear": 3 * scale, "cheap": 2 * scale})
    started(policy, unit("dear"), unit("cheap"), scenario=scenario)
    commands = plan(policy, report("dear", p=4000), report("cheap", p=3000), closed=False)
    assert powers(commands) == approx([2000, 5000])
    assert [watts(command) for command in commands.values()] == approx([1000, 0])


def test_sunshine_is_free_and_is_used_as_far_as_it_is_available():
    units = unit("fuel"), unit("solar", pv={"power": 4000})
    policy = started(Economic(costs={"fuel": 0.5}), *units)
    commands = plan(policy, report("fuel", p=4500), report("solar", available=2500), closed=False)
    assert powers(commands) == approx([2000, 2500])


@pytest.mark.parametrize(
    ("soc", "power", "cost", "p"),
    [
        (0.3, 3000, 0, 1000),
        (0.8, 3000, 0, 3000),
        (0.8, 9000, 0, 5000),
        (0, 3000, 0, 0),
        (0.7, 3000, 5, -2000),
        (0.3, 3000, 5, -3000),
        (0.95, 3000, 5, 0),
    ],
)
def test_a_battery_is_planned_for_what_it_can_keep_up_over_the_horizon(soc, power, cost, p):
    """A tenth of its capacity lasts the horizon at 1 kW."""
    battery = {"capacity": 6e6, "power": power, "min_soc": 0.2, "max_soc": 0.9}
    policy = Economic(costs={"store": cost}, horizon=600)
    started(policy, unit("fuel", rating=20_000), unit("store", battery=battery))
    commands = plan(policy, report("fuel", p=10_000), report("store", soc=soc), closed=False)
    assert powers(commands) == approx([10_000 - p, p])


@pytest.mark.parametrize(("demand", "p"), [(6000, 4500), (-1000, 500)])
def test_an_island_keeps_its_margin_even_where_it_cannot_meet_the_demand(demand, p):
    policy = started(Economic(), unit(line=LINE))
    command = plan(policy, report("inv", p=demand), closed=False)["inv"]
    assert (command.setpoint.p, watts(command), reactive(command)) == approx((p, 500, 500))


@pytest.mark.parametrize(
    ("cost", "price", "demand", "p"), [(0, 0, 500, 500), (1, 1e5, 2500, 5000), (1e5, 1, 4500, 0)]
)
def test_no_price_makes_economic_give_up_its_reserve(cost, price, demand, p):
    policy = Economic(costs={"inv": cost}, grid_price=price)
    command = plan(started(policy, unit()), report("inv", p=demand))["inv"]
    assert (command.setpoint.p, watts(command)) == approx((p, abs(p - demand) + 500))


@pytest.mark.parametrize("demand", [0, 200, 3000])
def test_a_dear_unit_stays_idle_while_it_only_has_to_stand_by(demand):
    policy = started(Economic(costs={"inv": 0.4}, grid_price=0.2), unit())
    command = plan(policy, report("inv"), p=demand)["inv"]
    assert (command.setpoint.p, watts(command)) == approx((0, demand + 500))


def test_an_idle_unit_carries_the_island_within_the_allowed_deviation():
    """Its droop gives 3500 W at 0.5 Hz, and the load takes 3000 W."""
    scenario = island(
        unit(price=0.4),
        grid={"bus": "pcc", "price": 0.2},
        secondary={"policy": "economic", "parameters": {"interval": 10}},
        events=[{"at": 1, "open": "grid"}],
        duration=2.5,
    )
    result = simulate(scenario)
    assert result.at("inv.p", 1) == pytest.approx(0, abs=5)
    assert 60 - result["pcc.f"][-1] == pytest.approx(0.5 * 3000 / 3500, rel=0.05)


@pytest.mark.parametrize(
    ("parameters", "t", "p"),
    [
        ({}, 3, 0),
        ({}, 5, 5000),
        ({}, 10, 0),
        ({"grid_price": 0}, 5, 0),
        ({"costs": {"inv": 0}}, 3, 5000),
    ],
)
def test_economic_follows_the_scenarios_prices_where_it_has_none_of_its_own(parameters, t, p):
    """The grid's price passes the unit's at 4 s, and falls below zero at 10 s."""
    grid = {"bus": "pcc", "price": [[0, 0], [10, 1], [10, -0.1]]}
    policy = Economic(**parameters)
    policy.start(kappagrid.load(on_grid(unit(price=0.4), grid=grid)))
    assert powers(plan(policy, report("inv"), p=2000, t=t)) == approx([p])


def test_a_thousandth_in_cost_decides_the_merit_order_of_many_units():
    costs = {f"inv{n}": 1 - n / 1000 for n in range(10)}
    policy = started(Economic(costs=costs, margin=0.01), *map(unit, costs))
    commands = plan(policy, *(report(name, p=1200) for name in costs), closed=False)
    assert powers(commands) == approx([0] * 7 + [2000, 5000, 5000])


def test_an_island_cannot_be_planned_with_no_margin():
    with pytest.raises(kappagrid.InputError, match="margin: an island needs some support"):
        started(Economic(margin=0), unit())


@pytest.mark.parametrize(("v_shown", "theta_shown"), [(0, 0), (0.85, 0.95), (0.95, 0.85), (1, 1)])
def test_support_is_given_up_only_once_its_successor_shows_nine_tenths(v_shown, theta_shown):
    """The plan puts both reserves, of 1000 W and 1000 var, on the first unit."""
    kappa_v, kappa_theta = 1 / (120**2 * 0.1 / 1000 - Z), 1000 / (120**2 * math.pi)
    policy = started(Economic(costs={"old": 2}), unit("new", line=LINE), unit("old", line=LINE))
    new, old = plan(
        policy,
        report("new", p=2000, kappa_v=v_shown * kappa_v, kappa_theta=theta_shown * kappa_theta),
        report("old", kappa_v=2, kappa_theta=0.05),
        closed=False,
    ).values()
    assert (new.kappa_v, new.kappa_theta) == pytest.approx((kappa_v, kappa_theta))
    assert (old.kappa_v, old.kappa_theta) == (2 * (v_shown < 0.9), 0.05 * (theta_shown < 0.9))


def test_economic_plans_once_an_interval_and_only_with_running_units():
    policy = started(Economic(interval=0.3), unit("a"), unit("b"))
    reports = report("a", p=2000), report("b", state="tripped")
    assert decide(policy, 0, *reports) == []
    assert plan(policy, reports[1]) == {}
    plans = {n: list(plan(policy, *reports, t=n / 10)) for n in range(1, 9)}
    assert {n: names for n, names in plans.items() if names} == {1: ["a"], 4: ["a"], 7: ["a"]}


# ancillary and detect-and-switch


def modes(policy, plants, mode="gfl"):
    """The ticks at which an obedient unit is sent a mode, with that mode."""
    sent = {}
    for n, seen in enumerate(plants):
        for command in decide(policy, n / 10, report("inv", mode=mode), plant=seen):
            assert command.ramp == policy.ramp
            sent[n] = mode = command.mode
    return sent


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("start", "dv", "df", "sent"),
    [
        ("gfl", 0.04, 0.15, {}),
        ("gfl", 0.06, 0.15, {0: "statcom"}),
        ("gfl", 0.04, 0.25, {0: "ess"}),
        ("gfl", 0.06, 0.25, {0: "gfm"}),
        ("ess", 0.06, 0, {0: "gfm"}),
        ("statcom", 0, 0, {}),
        ("vsi", 0.06, 0.25, {}),
    ],
)
def test_ancillary_adds_support_on_the_axis_that_is_out_of_its_band(sign, start, dv, df, sent):
    policy = started(Ancillary(frequency_band=0.2), unit(mode=start))
    assert modes(policy, [plant(v=1 + sign * dv, f=60 + sign * df)], start) == sent


def test_ancillary_keeps_a_kappa_that_the_scenario_gives_as_a_number():
    policy = started(Ancillary(), unit(kappa_theta=0.02))
    assert modes(policy, [plant()], "ess") == {}
    (command,) = decide(policy, 0.1, report("inv", mode="ess"), plant=plant(v=0.9))
    assert (command.mode, command.kappa_v, command.kappa_theta) == ("gfm", None, 0.02)


def test_detect_and_switch_leaves_a_unit_alone_that_forms_the_grid_by_its_numbers():
    policy = started(DetectAndSwitch(), unit(kappa_v=1, kappa_theta=0.02))
    assert modes(policy, [plant(closed=False)] * 30 + [plant()] * 30, "gfm") == {}


def test_support_ends_one_hold_after_the_voltage_was_last_outside_the_inner_band():
    policy = started(Ancillary(voltage_band=0.1, hysteresis=0.25, hold=0.3), unit())
    voltages = [0.92, 0.89, 0.93, 0.93, 0.92, 0.93, 0.93, 0.93, 0.92]
    assert modes(policy, [plant(v=v) for v in voltages]) == {1: "statcom", 7: "gfl"}


@pytest.mark.parametrize("kind", [Ancillary, DetectAndSwitch])
def test_a_lost_mode_is_sent_again_after_its_ramp_and_the_retry(kind):
    policy = started(kind(ramp=0.25, retry=0.5), unit())
    seen = plant(closed=False, v=0.8)
    ticks = [n for n in range(8) if decide(policy, n / 4, report("inv"), plant=seen)]
    assert ticks == [0, 3, 6]


def test_a_unit_keeps_whatever_mode_it_is_given_until_the_first_islanding():
    assert modes(started(DetectAndSwitch(), unit()), [plant()] * 3, "statcom") == {}


def test_islanding_is_detected_only_after_an_unbroken_detection_time():
    policy = started(DetectAndSwitch(detection_time=0.3), unit(), unit("former", mode="gfm"))
    closed = [1, 0, 0, 1, 0, 0, 0, 0, 0, 1, 1]
    assert modes(policy, [None, *map(plant, closed)]) == {8: "gfm", 10: "gfl"}


# resynchronise


@pytest.mark.parametrize("side", ["to", "from"])
@pytest.mark.parametrize(
    ("grid_angle", "island_angle", "slip"),
    [
        (0.7, 0.2, 0.9 * 0.5 / math.tau),
        (3, -3, 0.9 * (6 - math.tau) / math.tau),
        (2, 0, 0.2),
        (0, 2, -0.2),
    ],
    ids=["behind", "ahead across 180 degrees", "far behind", "far ahead"],
)
def test_an_island_is_steered_the_short_way_round_at_a_bounded_slip(
    side, grid_angle, island_angle, slip
):
    policy = started(Resynchronise(island_side=side), unit("a"), unit("b", control=DROOP))
    grid, local = reading(1.02, grid_angle, 60.1), reading(0.97, island_angle, 59.8)
    first, second = (grid, local) if side == "to" else (local, grid)
    for n in (1, 2):
        commands = decide(policy, n * PERIOD, plant=plant(False, grid=first, **second))
        assert [command.inverter for command in commands] == ["a", "b"]
        assert offsets(commands) == pytest.approx(
            (3 * (0.3 + slip) * n * PERIOD, 2 * 0.05 * n * PERIOD)
        )


@pytest.mark.parametrize(("degrees", "asks"), [(11, True), (-11, True), (13, False), (-13, False)])
def test_closing_is_asked_for_near_synchronism_and_only_through_the_check(degrees, asks):
    policy = started(Resynchronise(), unit())
    commands = decide(policy, 0, plant=plant(False, angle=math.radians(degrees)))
    check = {"voltage": 0.02, "frequency": 0.05, "angle": math.radians(3), "min_voltage": 0.8}
    switches = [command for command in commands if isinstance(command, kappagrid.Switch)]
    assert switches == [kappagrid.Switch(close="grid", sync_check=check)] * asks


@pytest.mark.parametrize(
    ("t", "seen", "acts"),
    [
        (1, plant(False, grid=reading(0.81)), True),
        (1, plant(False, grid=reading(0.79)), False),
        (1, plant(False, v=0, f=0), False),
        (0.9, plant(False), False),
        (1, plant(True), False),
        (1, None, False),
    ],
    ids=["healthy", "sagging grid", "dead island", "too early", "closed", "no telemetry"],
)
def test_only_a_live_island_is_steered_and_only_towards_a_healthy_grid(t, seen, acts):
    assert bool(decide(started(Resynchronise(after=1), unit()), t, plant=seen)) == acts


def test_an_island_that_does_not_follow_is_pushed_by_at_most_5_hz_and_three_tenths():
    policy = started(Resynchronise(), unit())
    for n in range(10):
        commands = decide(policy, n * PERIOD, plant=plant(False, v=0.6, f=55))
    assert offsets(commands) == (5, 0.3)


@pytest.mark.parametrize(("df", "dv"), [(0.5, 0), (0, -0.05)])
def test_the_offsets_fade_exponentially_to_nothing_after_closing(df, dv):
    policy = started(Resynchronise(fade=0.25), unit())
    decide(policy, 0, plant=plant(False, v=1 - dv, f=60 - df))
    ticks = [decide(policy, n * PERIOD, plant=plant()) for n in range(1, 40)]
    left = math.exp(-1 / 0.25)
    assert offsets(ticks[9]) == pytest.approx((3 * df * PERIOD * left, 2 * dv * PERIOD * left))
    assert offsets([commands for commands in ticks if commands][-1]) == (0, 0)
    assert ticks[-1] == []


# all central policies


@pytest.mark.parametrize("kind", [Restore, Economic, Ancillary, DetectAndSwitch, Resynchronise])
def test_a_policy_commands_only_the_units_that_it_is_given(kind):
    policy = started(kind(inverters=["b"]), unit("a"), unit("b"))
    seen = plant(closed=False, v=0.9, angle=1)
    commands = decide(policy, 0, report("a", p=1000), report("b", p=1000), plant=seen)
    assert [command.inverter for command in commands] == ["b"]


@pytest.mark.parametrize("seed", range(3))
def test_a_programme_that_starts_from_its_last_solution_finds_the_optimum_of_highs(seed):
    rng = np.random.default_rng(seed)
    rows = np.vstack([np.ones(4), rng.normal(size=(5, 4)), np.eye(4), -np.eye(4)])
    programme, cost = Programme(sparse.csr_array(rows), equalities=1), rng.normal(size=4)
    limits = np.r_[0.1, np.ones(13)]
    for _ in range(40):
        cost, limits = cost + 0.1 * rng.normal(size=4), limits * rng.uniform(0.95, 1.05, 14)
        expected = linprog(cost, rows[1:], limits[1:], rows[:1], limits[:1], (None, None)).x
        assert programme.solve(cost, limits) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("first_cost", "corner"), [([1, 2], [1, 0]), ([2, 1], [0, 1])])
def test_a_copy_of_a_programme_keeps_its_choice_among_equal_optima(first_cost, corner):
    """x + y = 1 with x, y ≥ 0. At equal costs, both corners are optimal."""
    programme = Programme(sparse.csr_array([[1.0, 1], [-1, 0], [0, -1]]), equalities=1)
    programme.solve(np.array(first_cost, float), limits := np.array([1.0, 0, 0]))
    assert pickle.loads(pickle.dumps(programme)).solve(np.ones(2), limits).tolist() == corner
