"""Noise and offset, as the controller's samples carry them."""

import numpy as np
import pytest
from helpers import RATED, V0, assert_same_bits, between, busy, island, on_grid, simulate, unit
from scipy import stats

import kappagrid
from kappagrid.broker.fastlink.buffers import Sample
from kappagrid.compiler.jit import records
from kappagrid.model.simulation import Simulation
from kappagrid.model.snapshot import Snapshot
from kappagrid.plant.plant import Plant

NOISY = {"noise": "0.2 %", "offset": {"current": "0.5 %"}}
TO_PHASES = np.exp(-2j * np.pi / 3 * np.arange(3))


def errors(*units, count=20_000, **keys):
    """[sample, unit]: what the sensors read of a circuit that is at zero."""
    plant = Plant(kappagrid.load(on_grid(*units, **keys)))
    plant.prepare(0)
    samples = records(count * len(units), Sample).reshape(count, -1)
    for step, row in enumerate(samples):
        plant.clock.step = step
        row[:] = plant.samples()
    return samples


def test_noise_is_white_gaussian_and_has_the_stated_rms_on_each_phase():
    """Three wires hide the common part, so the difference between two phases is what shows."""
    read = errors(unit(sensors={"noise": {"voltage": 0.01, "current": 0.02}}))[:, 0]
    axes = []
    for name, rms in (("v_c", 0.01 * V0), ("i_l", 0.02 * RATED), ("i_g", 0.02 * RATED)):
        phases = (read[name][:, None] * TO_PHASES).real
        between_phases = (phases - np.roll(phases, 1, axis=1)) / (np.sqrt(2) * rms)
        assert np.sqrt((between_phases**2).mean(axis=0)) == pytest.approx(1, rel=0.02)
        assert stats.kstest(between_phases[:, 0], "norm").pvalue > 1e-3
        axes += [read[name].real, read[name].imag]
    delayed = np.roll(axes, 1, axis=1)
    assert np.corrcoef([*axes, *delayed]) == pytest.approx(np.eye(12), abs=0.03)


def test_noise_depends_on_the_seed_and_the_name_and_not_on_other_units():
    a, b = (unit(name, sensors={"noise": 0.01}) for name in "ab")
    alone, both = errors(a, count=50)["v_c"][:, 0], errors(b, a, count=50)["v_c"]
    assert (both[:, 1] == alone).all()
    assert (both[:, 0] != alone).all()
    assert (errors(a, count=50, seed=1)["v_c"][:, 0] != alone).all()


@pytest.mark.parametrize(
    ("offset", "phases"), [(0.03, [0.02, -0.01, -0.01]), ([0, 0.01, -0.01], [0, 0.01, -0.01])]
)
def test_an_offset_shows_without_its_common_part(offset, phases):
    (read,) = errors(unit(sensors={"offset": offset}), count=1)[0]
    for name, base in (("v_c", V0), ("i_l", RATED), ("i_g", RATED)):
        assert (read[name] * TO_PHASES).real / base == pytest.approx(phases)


def test_a_fast_current_loop_injects_the_opposite_of_its_sensors_offset():
    follower = unit(control={"type": "pll"}, sensors={"offset": {"current": 0.03}})
    result = simulate(on_grid(follower, record={"every": 1e-4, "waveforms": True}))
    assert between(result, "inv.ia", 0.25, 0.5).mean() == pytest.approx(-0.02 * RATED, rel=0.05)


def test_noise_of_zero_changes_no_bit():
    silent = {"inverters.*.sensors": {"noise": 0, "offset": 0}, "inverters.*.clock_error": 0}
    assert_same_bits(simulate(busy(), silent), simulate(busy()))


@pytest.mark.parametrize("at", [0, 0.05])
def test_the_analysis_sees_exact_sensors(at):
    exact, noisy = (
        kappagrid.analyze(on_grid(unit(mode="gfm", sensors=sensors)), at).poles
        for sensors in ({}, NOISY)
    )
    assert noisy[:8] == pytest.approx(exact[:8], rel=1e-4)


def test_a_unit_with_noisy_sensors_starts_a_dead_island_and_settles():
    result = simulate(island(unit(mode="gfm", sensors=NOISY), start="black", format=2, duration=2))
    assert result.verdict == "settled"
    assert between(result, "inv.p", 1.5).mean() == pytest.approx(3000, rel=0.05)


def test_a_result_with_noise_and_clock_errors_replays_and_has_the_same_bits_between_processes():
    changes = {"inverters.*.sensors": NOISY, "inverters.inv1.clock_error": "80 ppm"}
    together = simulate(busy(), changes | {"grid.price": [[0, 0.1], [0.5, -0.1]]})
    separate = kappagrid.run(together.folder / "scenario.yaml", coupling="tcp")
    assert_same_bits(separate, together)
    assert separate.summary["metrics"] == together.summary["metrics"]


def test_a_copy_goes_on_with_the_same_noise():
    original = Simulation(kappagrid.load(on_grid(unit(sensors=NOISY))))
    original.advance([])
    copied, before = Snapshot(original).restore(), original.observe().inverters["inv"].p
    for simulation in (original, copied):
        simulation.advance([])
    assert copied.observe().inverters["inv"].p == original.observe().inverters["inv"].p != before


def test_the_same_offset_in_all_phases_is_refused_as_it_would_do_nothing():
    with pytest.raises(kappagrid.InputError, match="same offset in all phases"):
        kappagrid.load(on_grid(unit(sensors={"offset": [0.01] * 3})))
