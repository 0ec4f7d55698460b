"""Ramps in traced code. `compiler/vectors.py` has their record, and the same for kernels."""

from typing import Any

from kappagrid.maths import maximum


def ramp_value(ramp: Any, step: Any) -> Any:
    return ramp["target"] - ramp["slope"] * maximum(ramp["end"] - step, 0)
