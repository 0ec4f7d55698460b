"""Seeded networks that mix every kind of conductor, transformer, machine and bridge.

Each is disturbed once, and ends as it began. Each check yields a sentence for each breach.
"""

import math
import random
from collections import defaultdict

import numpy as np

import kappagrid

LOW, HIGH, SIZE = 400.0, 10e3, 1e5
BEGIN, END = 0.2, 0.3
GROUPS = ("Dyn11", "Dyn5", "YNyn0", "Yzn11", "Dzn0", "YNd1", "Dd0", "Yy0", "Dy1", "Yyn0", "ZNyn1")
_NEXT = dict(zip("abc", "bca", strict=True))


def _transformer(draw):
    part = {"name": "t", "from": "mv", "to": "pcc", "rating": 2 * SIZE}
    part["connection"] = group = draw.choice(GROUPS)
    if group == "Yyn0":
        part["zero_sequence"] = 0.3
    if "n" in group and draw.random() < 0.3:
        part["to_grounding"] = draw.choice([0.5, 20])
    if draw.random() < 0.4:
        part["magnetising"] = draw.choice([{}, {"knee": 1.25}])
    if draw.random() < 0.3:
        part["tap"] = draw.choice([2, [1, 0, -1]])
    return part


def _cable(draw, name, start, end, conductors):
    count = len(conductors)
    line = {"name": name, "from": start, "to": end, "conductors": conductors}
    line["resistance"] = draw.uniform(0.02, 0.06)
    line["reactance"] = (0.04 + 0.015 * np.eye(count)).tolist() if draw.random() < 0.6 else 0.02
    return line | ({"capacitance": 2e-7} if draw.random() < 0.3 else {})


def _unit(draw, name, bus, phases, has_neutral, forms):
    unit = {"name": name, "bus": bus, "phases": phases}
    unit["rating"] = rating = SIZE * (0.5 if phases == "abc" else 0.08)
    unit["mode"] = "gfm" if forms or draw.random() < 0.4 else "gfl"
    unit["setpoint"] = {"p": draw.uniform(0.1, 0.5) * rating}
    if phases == "abc" and has_neutral and (forms or draw.random() < 0.6):
        unit["neutral"] = draw.choice([True, {"inductance": 2e-4, "resistance": 0.01}])
    if draw.random() < 0.3:
        unit["battery"] = {"capacity": 3600 * rating}
    elif not forms and unit["mode"] == "gfl" and draw.random() < 0.3:
        unit["pv"] = {"power": draw.choice([0.3, 1]) * rating}
    if draw.random() < 0.2:
        unit["protection"] = {"reconnect_after": 0.2}
    return unit


def _disturbance(draw, scenario, conductors):
    kind = draw.choice(["fault", "fault", "unit", "part"])
    if kind == "fault":
        bus = draw.choice(sorted(conductors))
        has = conductors[bus].rstrip("n")
        phases = "".join(sorted(draw.sample(has, draw.randint(1, len(has)))))
        fault = {"fault": bus, "phases": phases, "ground": len(phases) == 1 or draw.random() < 0.5}
        return [fault | {"at": BEGIN, "resistance": draw.choice([0.05, 0.5]), "duration": 0.08}]
    parts = scenario["inverters"][1:] if kind == "unit" else scenario["lines"] + scenario["motors"]
    name = draw.choice(parts)["name"]
    return [{"at": BEGIN, "open": name}, {"at": END, "close": name}]


def unusual(seed, duration=4.0):
    draw = random.Random(seed)
    frequency, is_island = draw.choice([50, 60]), draw.random() < 0.3
    scenario = {
        "format": draw.choice([1, 2, 2, 2]),
        "duration": duration,
        "system": {"voltage": LOW, "frequency": frequency},
        "record": {"every": 2e-4, "waveforms": True},
        "buses": ["pcc", "street", "house"],
        "motors": [],
    }
    scenario["sample_period"] = draw.choice([2e-5, 1e-4]) if scenario["format"] > 1 else 2e-5
    has_neutral = draw.random() < 0.75
    if not is_island:
        grid = {"bus": "pcc", "frequency": frequency + draw.choice([0, 0, 0.2, -0.3])}
        ohms = LOW**2 / SIZE / draw.choice([3, 10, 100])
        if draw.random() < 0.6:
            scenario["buses"].append({"name": "mv", "voltage": HIGH})
            scenario["transformers"] = [_transformer(draw)]
            has_neutral = "n" in scenario["transformers"][0]["connection"]
            grid["bus"], ohms = "mv", ohms * (HIGH / LOW) ** 2
        else:
            grid["grounded"] = has_neutral
        scenario["grid"] = grid | {
            "resistance": ohms / 4,
            "inductance": ohms / math.tau / frequency,
        }
    wired = "n" * (has_neutral and draw.random() < 0.7)
    lateral = draw.choice(["a", "b", "c", "bc"] if has_neutral else ["ab", "ac"])
    conductors = {"pcc": "abc" + wired, "street": "abc" + wired, "house": lateral + wired}
    if wired and draw.random() < 0.5:
        scenario["buses"][1] = {"name": "street", "grounding": 10}
    scenario["lines"] = [
        _cable(draw, "main", "pcc", "street", conductors["street"]),
        _cable(draw, "drop", "street", "house", conductors["house"]),
    ]
    holding = [{}, {"constant_power": True}, {"constant_current": True, "each_phase": True}]
    star = {} if has_neutral else {"connection": "delta"}
    powers = [draw.uniform(0.06, 0.1) * SIZE for _ in "abc"]
    scenario["loads"] = [
        {"name": "flats", "bus": "street", "power": powers, "reactive_power": 0.05 * SIZE} | star,
        {"name": "oven", "bus": "house", "power": 0.04 * SIZE} | star,
    ]
    for load in scenario["loads"]:
        load |= draw.choice(holding)
    if draw.random() < 0.35:
        scenario["motors"] = [{"name": "pump", "bus": "pcc", "rating": 0.08 * SIZE}]
    if draw.random() < 0.25:
        diesel = {"name": "diesel", "bus": "pcc", "rating": 0.5 * SIZE, "power": 0.15 * SIZE}
        scenario["generators"] = [diesel | {"grounded": has_neutral}]
    other = draw.choice(["abc", "ab", "c" if has_neutral else "bc"])
    scenario["inverters"] = [
        _unit(draw, "store", "pcc", "abc", has_neutral, is_island),
        _unit(draw, "roof", "house", lateral, has_neutral, False),
        _unit(draw, "shop", "street", other, has_neutral, False),
    ]
    return scenario | {"events": _disturbance(draw, scenario, conductors)}


def run(scenario, **changes):
    return kappagrid.run(kappagrid.load(scenario, changes), coupling="inprocess")


def _currents_into_nodes(result):
    """For each bus and phase, every current that flows into it."""
    scenario, into = result.scenario, defaultdict(list)
    for unit in scenario.inverters:
        if unit.is_single_phase:
            for letter, sign in zip(unit.phases, (1, -1), strict=False):
                into[unit.bus, letter].append(sign * result[f"{unit.name}.i{unit.phases}"])
    three_phase = [unit for unit in scenario.inverters if not unit.is_single_phase]
    for p in "abc":
        for part in (*three_phase, *scenario.sources):
            into[part.bus, p].append(result[f"{part.name}.i{p}"])
        for part in (*scenario.loads, *scenario.motors):
            into[part.bus, p].append(-result[f"{part.name}.i{p}"])
            if getattr(part, "connection", None) == "delta":
                into[part.bus, _NEXT[p]].append(result[f"{part.name}.i{p}"])
        for line in (line for line in scenario.lines if p in line.conductors):
            into[line.end, p].append(result[f"{line.name}.i{p}"])
            into[line.start, p].append(-result[f"{line.name}.i{p}"])
        for part in scenario.transformers:
            into[part.end, p].append(result[f"{part.name}.i{p}"])
            into[part.start, p].append(-result[f"{part.name}.from_i{p}"])
    return into


def _mean(result, values, start, stop):
    """The mean, weighted by a window that takes out a ripple of any frequency."""
    window = values[(result.t >= start) & (result.t < stop)]
    return np.average(window, weights=np.hanning(len(window)) ** 2)


def _levels(result, start, stop):
    """In per unit, with the frequency in units of 5 Hz."""
    scenario = result.scenario
    bases = {f"{bus.name}.v": 1.0 for bus in scenario.buses} | {"pcc.f": 5.0}
    for part in (*scenario.inverters, *scenario.generators, *scenario.motors):
        bases |= {f"{part.name}.p": part.rating, f"{part.name}.q": part.rating}
    return {name: _mean(result, result[name], start, stop) / base for name, base in bases.items()}


def _last_levels(result):
    return _levels(result, result.t[-1] - BEGIN, result.t[-1])


def _moved(one, other, band, when):
    gap, name = max((abs(one[name] - other[name]), name) for name in one)
    if not gap < band:
        yield f"{name} moves by {gap:.3g} pu {when}"


def is_finite(result):
    yield from (
        f"{n} is not finite" for n, x in result.to_numpy().items() if not np.isfinite(x).all()
    )


def currents_sum_to_zero(result):
    """Before the event and at the end. The cables' capacitors draw under 0.05 A."""
    rows = (result.t < BEGIN) | (result.t > result.t[-1] - BEGIN)
    for node, currents in _currents_into_nodes(result).items():
        if (left := abs(sum(currents))[rows].max()) > 0.1:
            yield f"{left:.3g} A are left over at {node}"


def reported_power_is_that_of_the_waveforms(result):
    for unit in result.scenario.inverters:
        wires = [unit.phases] if unit.is_single_phase else "abc"
        power = sum(result[f"{unit.name}.v{p}"] * result[f"{unit.name}.i{p}"] for p in wires)
        for start in (0, result.t[-1] - BEGIN):
            gap = _mean(result, power - result[f"{unit.name}.p"], start, start + BEGIN)
            if abs(gap) > 0.003 * unit.rating:
                yield f"{unit.name}.p is {gap:.4g} W from its waveforms at {start:g} s"


def energy_balances(result):
    """On the low-voltage side, what is fed in is what the loads and every resistance take."""
    scenario = result.scenario

    def across(bus, p, other="n"):
        far = result[f"{bus}.v{other}"] if other in scenario.conductors(bus) else 0
        return result[f"{bus}.v{p}"] - far

    power = sum(result[f"{part.name}.p"] for part in scenario.generators)
    power -= sum(result[f"{part.name}.p"] for part in scenario.motors)
    for unit in scenario.inverters:
        wires = [unit.phases] if unit.is_single_phase else "abc"
        squares = sum(result[f"{unit.name}.i{p}"] ** 2 for p in wires)
        power += result[f"{unit.name}.p"] - unit.line.resistance * squares
    if scenario.transformers:
        power += sum(result[f"pcc.v{p}"] * result[f"t.i{p}"] for p in "abc")
    elif scenario.grids:
        power += result["grid.p"]
    for load in scenario.loads:
        for p in load.phases:
            far = _NEXT[p] if load.connection == "delta" else "n"
            power -= across(load.bus, p, far) * result[f"{load.name}.i{p}"]
    for line in scenario.lines:
        power -= line.resistance * sum(result[f"{line.name}.i{p}"] ** 2 for p in line.conductors)
    for bus, rod in scenario.groundings.items():
        power -= result[f"{bus}.vn"] ** 2 / (rod.resistance or math.inf)
    for start in (0, result.t[-1] - BEGIN):
        if abs(left := _mean(result, power, start, start + BEGIN)) > 0.0005 * SIZE:
            yield f"{left:.4g} W are unaccounted for at {start:g} s"


def starts_flat(result):
    halves = _levels(result, 0, BEGIN / 2), _levels(result, BEGIN / 2, BEGIN)
    yield from _moved(*halves, 0.002, "before any event")


def returns_to_where_it_was(result):
    yield from _moved(_levels(result, 0, BEGIN), _last_levels(result), 0.01, "from start to end")


def bridges_keep_to_their_peak_limit(result):
    for unit in result.scenario.inverters:
        most = unit.peak_limit * unit.current_limit * result.scenario.rated_current(unit)
        if (share := result[f"{unit.name}.i_bridge"].max() / most) > 1.001:
            yield f"{unit.name} carries {share:.3f} times its peak limit"


def an_open_part_carries_nothing(result):
    if name := getattr(result.scenario.events[0], "open", None):
        rows = (result.t > BEGIN + 0.03) & (result.t < END)
        for signal, unit in result.units.items():
            is_flow = signal.startswith(f"{name}.") and unit in ("A", "W", "var")
            if is_flow and "bridge" not in signal and abs(result[signal][rows]).max() > 1e-6:
                yield f"{signal} is not zero while its breaker is open"


def same_at_half_the_step(result):
    fine = run(result.scenario, step=result.scenario.step / 2, **{"record.waveforms": False})
    yield from _moved(_last_levels(result), _last_levels(fine), 0.005, "at half the step")


CHECKS = (
    is_finite,
    currents_sum_to_zero,
    reported_power_is_that_of_the_waveforms,
    energy_balances,
    starts_flat,
    returns_to_where_it_was,
    bridges_keep_to_their_peak_limit,
    an_open_part_carries_nothing,
    same_at_half_the_step,
)
