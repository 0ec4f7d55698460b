"""What must hold in every run. Each check yields a sentence for each breach."""

import numpy as np

import kappagrid

from .generator import EVENT_TIME


def _waves(result, name, quantity):
    return np.array([result[f"{name}.{quantity}{phase}"] for phase in "abc"])


def _unaccounted_power(result):
    """What the sources deliver, less what the loads and every resistance take, in each row."""
    scenario = result.scenario
    power = sum(result[f"{part.name}.p"] for part in (*scenario.inverters, *scenario.sources))
    for load in scenario.loads:
        v = _waves(result, load.bus, "v")
        v = v - np.roll(v, -1, axis=0) if load.connection == "delta" else v
        power = power - (v * _waves(result, load.name, "i")).sum(axis=0)
    resistances = {unit.name: unit.line.resistance for unit in scenario.inverters}
    resistances |= {line.name: line.resistance for line in scenario.lines}
    for part in scenario.transformers:
        resistances[part.name] = part.resistance * scenario.voltage(part.end) ** 2 / part.rating
    for name, ohms in resistances.items():
        power = power - ohms * (_waves(result, name, "i") ** 2).sum(axis=0)
    return power


def energy_balances(result):
    """Before the event, and from the end of any fault on, to 0.3 % of the total rating."""
    scenario, power = result.scenario, _unaccounted_power(result)
    rating = sum(part.rating for part in (*scenario.inverters, *scenario.generators))
    for what, rows in (("before", result.t < EVENT_TIME), ("after", result.t > EVENT_TIME + 0.2)):
        if abs(share := power[rows].mean() / rating) > 0.003:
            yield f"{share:.2%} of the rating is unaccounted for {what} the event"


def sources_give_what_they_have(result):
    scenario, dt = result.scenario, result.scenario.record.every
    for unit in scenario.inverters:
        if not (source := unit.pv or unit.battery):
            continue
        p = result[f"{unit.name}.p"]
        # The rows are samples, so a few of them at full current may stand for too much.
        slack = (
            0.5 * unit.dc_link.capacitance * (1.25 * unit.dc_voltage) ** 2 + 5 * dt * unit.rating
        )
        beyond = np.cumsum(p - source.power) * dt
        if (most := (beyond - np.minimum.accumulate(beyond)).max()) > slack:
            yield f"{unit.name} gives {most:.4g} J more than its source's power allows"
        if unit.pv and p[-500:].mean() < -0.02 * unit.rating:
            yield f"{unit.name} is a PV array that absorbs {-p[-500:].mean():.4g} W"
        if unit.battery:
            soc = result[f"{unit.name}.soc"]
            if not 0 <= soc.min() <= soc.max() <= 1:
                yield f"{unit.name} has a charge from {soc.min()} to {soc.max()}"
            if (np.cumsum(p) * dt - (soc[0] - soc) * source.capacity).max() > slack:
                yield f"{unit.name} gives more than its battery lost"
    for machine in scenario.generators:
        # Over any span, the rotor can add only what it loses in speed.
        speed = result[f"{machine.name}.f"] / scenario.system.frequency
        rotor = machine.inertia * machine.rating * speed**2
        beyond = np.cumsum(result[f"{machine.name}.p"] - (machine.max_power or np.inf)) * dt + rotor
        if (
            machine.max_power
            and (beyond - np.minimum.accumulate(beyond)).max() > 0.05 * machine.rating
        ):
            yield f"{machine.name} gives more than its engine and its rotor have"


def peak_over_limit(result):
    scenario = result.scenario
    return max(
        result[f"{unit.name}.i_bridge"].max() / (unit.current_limit * scenario.rated_current(unit))
        for unit in scenario.inverters
    )


def current_limit_holds(result):
    if (peak := peak_over_limit(result)) > 1.1:
        yield f"a bridge carries {peak:.3f} times its limit"


def lowest_voltage(result):
    return min(result[f"{bus.name}.v"][-100:].mean() for bus in result.scenario.buses)


def same_at_a_quarter_step(result):
    scenario = result.scenario
    changes = {"step": scenario.step / 4, "record.waveforms": False}
    fine = kappagrid.run(kappagrid.load(scenario, changes), coupling="inprocess")
    if fine.verdict != result.verdict:
        yield f"it is {result.verdict}, and {fine.verdict} at a quarter of the step"
    elif result.verdict == "settled":
        bands = {f"{bus.name}.v": 0.002 for bus in scenario.buses} | {"pcc.f": 0.01}
        bands |= {f"{unit.name}.p": 0.01 * unit.rating for unit in scenario.inverters}
        for name, band in bands.items():
            if abs(gap := fine[name][-100:].mean() - result[name][-100:].mean()) > band:
                yield f"{name} moves by {gap:.3g} at a quarter of the step"


def analysis_agrees(result):
    """A run comes to rest if, and only if, the analysis finds its last state stable."""
    analysis = kappagrid.analyze(result.scenario, at=result.scenario.duration)
    rests = result.verdict == "settled" or (result.verdict, result.trend) == (
        "oscillating",
        "decaying",
    )
    if result.verdict != "collapsed" and rests != (analysis.verdict == "stable"):
        yield f"the run is {result.verdict} and {result.trend}, and the analysis {analysis.verdict}"


def failure_is_explained(result):
    if not is_good(result) and not result.violations and result.trend != "decaying":
        yield f"it is {result.verdict} and {result.trend}, with no violation named"


def is_good(result):
    return result.verdict == "settled" and lowest_voltage(result) > 0.88


CHECKS = (
    energy_balances,
    sources_give_what_they_have,
    current_limit_holds,
    same_at_a_quarter_step,
    analysis_agrees,
    failure_is_explained,
)


def run_with_waveforms(scenario):
    return kappagrid.run(kappagrid.load(scenario, {"record.waveforms": True}), coupling="inprocess")
