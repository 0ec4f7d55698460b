"""Ways to keep a current reference inside a circle."""

from collections.abc import Callable
from typing import Any

from kappagrid.maths import abs2, clip, dq, maximum, sqrt, where


def _circular(current: Any, most: float) -> Any:
    size = abs2(current)
    return where(size > most * most, most / sqrt(maximum(size, 1e-300)), 1.0) * current


def _with_priority(first: Any, second: Any, most: float) -> tuple[Any, Any]:
    first = clip(first, -most, most)
    room = sqrt(most * most - first * first)
    return first, clip(second, -room, room)


def _d_priority(current: Any, most: float) -> Any:
    return dq(*_with_priority(current.real, current.imag, most))


def _q_priority(current: Any, most: float) -> Any:
    q, d = _with_priority(current.imag, current.real, most)
    return dq(d, q)


LIMITERS: dict[str, Callable[[Any, float], Any]] = {
    "circular": _circular,
    "d-priority": _d_priority,
    "q-priority": _q_priority,
}


def limit_current(current: Any, most: float, limiter: str = "circular") -> tuple[Any, Any]:
    """The current inside the limit, and whether it had to be cut.

    `circular` keeps the angle. The two others serve one axis first, and give the other the rest.
    """
    if limiter not in LIMITERS:
        raise ValueError(f"there is no limiter '{limiter}'; choose from {', '.join(LIMITERS)}")
    return LIMITERS[limiter](current, most), abs2(current) > most * most
