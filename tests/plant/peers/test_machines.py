"""A motor against motulator, and a generator against ANDES. `traces/` has what those gave."""

import json
from pathlib import Path

import numpy as np
from feeders import W, network
from helpers import simulate


def traces(name):
    """The case, the times, and the signals."""
    _, case, names, *rows = (Path(__file__).parent / "traces" / name).read_text().splitlines()
    signals = dict(zip(names.split(","), np.loadtxt(rows, delimiter=",").T, strict=True))
    return json.loads(case[1:]), signals.pop("t"), signals


def worst_share_of_the_excursion(result, t, signals):
    shares = {
        name: abs(np.interp(t, result.t, result[name]) - wave).max() / abs(wave - wave[0]).max()
        for name, wave in signals.items()
    }
    print({name: f"{share:.3%}" for name, share in shares.items()})
    return max(shares.values())


def test_a_direct_on_line_start_agrees_with_motulator_within_two_per_cent():
    case, t, signals = traces("motor-start.csv")
    scenario = network(
        buses=["a"],
        grid={"bus": "a"} | case["grid"],
        motors=[{"name": "motor", "bus": "a", "connected": False} | case["motor"]],
        events=[{"at": 0, "close": "motor"}],
        duration=case["duration"],
        record={"every": 1e-4, "waveforms": True},
    )
    assert signals["motor.speed"][-1] > 0.95
    assert worst_share_of_the_excursion(simulate(scenario), t, signals) < 0.02


def load_step(case, rating=1e5):
    ohms = 400**2 / rating
    diesel = {"name": "diesel", "bus": "a", "rating": rating} | case["rotor"]
    diesel |= {
        "power": rating * (case["base"] + case["resistance"] * case["base"] ** 2),
        "resistance": case["resistance"] * ohms,
        "inductance": case["reactance"] * ohms / W,
        "regulator": case["regulator"],
        "windings": case["windings"],
    }
    return network(
        buses=["a"],
        grid=None,
        generators=[diesel],
        loads=[
            {"name": "base", "bus": "a", "power": case["base"] * rating},
            {"name": "step", "bus": "a", "power": case["step"] * rating, "connected": False},
        ],
        events=[{"at": case["at"], "close": "step"}],
        duration=case["duration"],
        record={"every": 1e-3},
    )


def test_a_generators_load_step_agrees_with_andes_within_two_per_cent_of_the_excursion():
    case, t, signals = traces("load-step.csv")
    assert worst_share_of_the_excursion(simulate(load_step(case)), t, signals) < 0.02
