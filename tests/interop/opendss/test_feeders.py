"""Whole feeders against OpenDSS: seeded random ones, and those of the IEEE."""

import os
from pathlib import Path

import numpy as np
import pytest
from interop.opendss.random_feeders import RandomFeeder
from interop.opendss.reference import (
    LETTERS,
    imported,
    largest_difference,
    our_fault,
    solved,
    their_fault,
)

import kappagrid
from kappagrid.interop.importing.voltage_check import steady_voltages

PUBLISHED_TAPS = [
    f"Transformer.reg{n}.taps=[1 {1 + 0.00625 * tap}]" for n, tap in enumerate((10, 8, 11), 1)
]


@pytest.fixture
def ieee():
    if not (folder := os.environ.get("KAPPAGRID_IEEE_FEEDERS")):
        pytest.skip("set KAPPAGRID_IEEE_FEEDERS to a copy of OpenDSS's folder IEEETestCases")
    return Path(folder)


@pytest.mark.parametrize("seed", range(3))
def test_a_random_feeder_has_the_voltages_of_opendss(seed, tmp_path):
    path = (feeder := RandomFeeder(seed)).write(tmp_path)
    scenario, said = imported(path, tmp_path)
    assert largest_difference(scenario, solved(path), feeder.floating) < 1e-3
    assert "Checked against OpenDSS" in said


@pytest.mark.parametrize("seed", range(3, 5))
def test_a_random_feeder_has_the_fault_currents_of_opendss(seed, tmp_path):
    path = RandomFeeder(seed, with_pv=False).write(tmp_path)
    scenario, _ = imported(path, tmp_path, constant_impedance=True)
    for fault in (("m3", "abc", 0.5), ("m2", "b", 0.5), ("v2", "a", 0.01), ("s", "b", 0.001)):
        assert our_fault(scenario, *fault) == pytest.approx(their_fault(path, *fault), rel=5e-3)


@pytest.mark.parametrize(
    "master",
    [
        "13Bus/IEEE13Nodeckt.dss",
        "34Bus/ieee34Mod1.dss",
        "34Bus/ieee34Mod2.dss",
        "37Bus/ieee37.dss",
        "123Bus/IEEE123Master.dss",
    ],
)
def test_an_ieee_feeder_has_the_voltages_of_opendss(ieee, master, tmp_path):
    scenario, said = imported(ieee / master, tmp_path)
    reference = solved(ieee / master)
    ungrounded = set(reference.Circuit.AllBusNames()) - {"sourcebus"} if "37" in master else {"610"}
    assert largest_difference(scenario, reference, ungrounded) < 1e-4
    assert "Checked against OpenDSS" in said


def test_ieee_13_has_the_fault_currents_of_opendss(ieee, tmp_path):
    master = f'Redirect "{ieee / "13Bus/IEEE13Nodeckt.dss"}"'
    (path := tmp_path / "13.dss").write_text(
        "\n".join([master, *PUBLISHED_TAPS, "Set controlmode=off"])
    )
    scenario, _ = imported(path, tmp_path, constant_impedance=True)
    for bus, phases, amperes in (
        ("671", "abc", [5746, 5611, 4874]),
        ("671", "a", [3114]),
        ("675", "abc", [5061, 5068, 4365]),
        ("675", "a", [2870]),
    ):
        ours = our_fault(scenario, bus, phases, 1e-4)
        assert ours == pytest.approx(amperes, rel=1e-3)
        assert ours == pytest.approx(their_fault(path, bus, phases, 1e-4), rel=1e-3)


def test_the_bundled_ieee_13_is_the_feeder_that_opendss_has(ieee):
    """OpenDSS's file has a substation, and newer values for one cable."""
    bare = kappagrid.load(
        "ieee13-microgrid", {key: [] for key in ("inverters", "generators", "motors", "events")}
    )
    ours, _ = steady_voltages(bare)
    reference = solved(ieee / "13Bus/IEEE13Nodeckt.dss", *PUBLISHED_TAPS)
    theirs = np.array(reference.Circuit.AllBusVolts()).view(complex)
    for name, voltage in [*zip(reference.Circuit.AllNodeNames(), theirs, strict=True)][3:]:
        bus, node = name.split(".")
        assert ours[bus][LETTERS[int(node)]] == pytest.approx(voltage, rel=1e-3)
