"""Keeping a run in step with the wall clock."""

import numpy as np
import pytest

from kappagrid.plant import pacer


def test_lag_is_bounded_and_overruns_are_counted_once(monkeypatch):
    wall = iter([0.0, 0.05, 0.3, 0.45, 0.46, 2.0, 2.05])
    monkeypatch.setattr(pacer.time, "monotonic", lambda: next(wall))
    clock = pacer.Pacer()
    pauses = [clock.pause(t) for t in (0.1, 0.2, 0.3, 0.5, 0.6, 0.7)]
    monkeypatch.undo()
    assert np.allclose(pauses, [0.05, 0, 0, 0.04, 0, 0.05])
    assert clock.summary.pop("overruns_at") == [0.2, 0.6]
    assert clock.summary == pytest.approx({"overruns": 2, "worst_lag": 1.4, "given_up": 1.4})
