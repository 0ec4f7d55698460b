"""What holds on any mix of conductors, transformers, machines and bridges."""

import pytest

from ordinary.unusual import CHECKS, run, starts_flat, unusual

LATERALS_OFF_NOMINAL = 30, 34
"""The phasor of a bus with one phase ripples there, which is no motion."""


@pytest.mark.parametrize("seed", range(3))
def test_it_starts_flat_keeps_the_circuit_laws_and_returns_to_where_it_was(seed):
    result = run(unusual(seed, duration=3.0))
    assert [text for check in CHECKS for text in check(result)] == []
    assert result.verdict == "settled"


@pytest.mark.parametrize("seed", LATERALS_OFF_NOMINAL)
def test_a_lateral_starts_flat_off_the_nominal_frequency(seed):
    assert [*starts_flat(run(unusual(seed, duration=0.4)))] == []
