"""How commands reach the law: κ and the set-point move on ramps, and the offsets at once."""

import math
from typing import Any

from kappagrid.blocks.ramps import ramp_value
from kappagrid.compiler.tracing.actions import floor
from kappagrid.maths import dq, exp, log, maximum, minimum, where
from kappagrid.scenarios.schema.inverters.inverter import VSI

_AXES = ("v", "theta")
_OTHER_KIND = {"id": "p", "p": "id", "iq": "q", "q": "iq"}
_LONGEST = 1e15
"""In samples."""


def _all(m: Any) -> list[Any]:
    kappas = [m.ramps[f"kappa_{axis}"].position for axis in _AXES]
    return kappas + [m.ramps[name] for name in (*_OTHER_KIND, "loading", "energising")]


def _position(m: Any, axis: str, kappa: Any) -> Any:
    """κ ramps linearly up to its support value, and geometrically from there to `vsi`."""
    ratio = kappa / m.agent[f"support_{axis}"]
    return where(ratio <= 1, ratio, 1 + log(ratio) / math.log(VSI))


def _kappa(m: Any, axis: str) -> Any:
    kappa = m.ramps[f"kappa_{axis}"]
    position, moves = ramp_value(kappa.position, m.step), m.step < kappa.position.end
    ratio = where(moves & (position > 1), exp((position - 1) * math.log(VSI)), position)
    return where(moves, m.agent[f"support_{axis}"] * ratio, kappa.target)


def has_both_kappas(m: Any) -> Any:
    v, theta = (ramp_value(m.ramps[f"kappa_{axis}"].position, m.step) for axis in _AXES)
    return (v > 0) & (theta > 0)


def set_inputs(m: Any) -> None:
    """Give the law the ramps' present values. It must then be retuned."""
    now = {
        name: ramp_value(m.ramps[name], m.step) for name in (*_OTHER_KIND, "loading", "energising")
    }
    m.current = now["loading"] * dq(now["id"], now["iq"])
    m.power = now["loading"] * dq(now["p"], now["q"])
    m.v_reference = m.agent.v0 * now["energising"]
    m.kappa_v, m.kappa_theta = _kappa(m, "v"), _kappa(m, "theta")


def follow_ramps(m: Any) -> None:
    """While a ramp moves, give the law its value. The law must then be retuned."""
    m.only_if(m.step <= m.ramps.moving_until)
    set_inputs(m)


def _move(m: Any, ramp: Any, start: Any, target: Any, samples: Any, is_asked: Any) -> None:
    slope = where(samples > 0, (target - start) / samples, 0.0)
    ramp.slope = where(is_asked, slope, ramp.slope)
    ramp.target = where(is_asked, target, ramp.target)
    ramp.end = where(is_asked, m.step + samples, ramp.end)
    m.ramps.moving_until = maximum(m.ramps.moving_until, ramp.end)


def _aim(m: Any, ramp: Any, target: Any, samples: Any, is_asked: Any) -> None:
    _move(m, ramp, ramp_value(ramp, m.step), target, samples, is_asked)


def rise(m: Any, ramp: Any, samples: Any, is_asked: Any = True) -> None:
    _move(m, ramp, 0.0, 1.0, samples, is_asked)


def _is_given(value: Any) -> Any:
    """Only NaN differs from itself."""
    return value == value


def _move_kappas(m: Any, samples: Any) -> None:
    """Both take the same time, which is stretched where either would pass the rate limit."""
    moves = []
    for axis in _AXES:
        kappa, asked = m.ramps[f"kappa_{axis}"], m.command[f"kappa_{axis}"]
        is_asked, allowed = _is_given(asked), minimum(asked, m.agent[f"max_kappa_{axis}"])
        kappa.target = where(is_asked, allowed, kappa.target)
        goal = _position(m, axis, kappa.target)
        way = where(is_asked, abs(goal - ramp_value(kappa.position, m.step)), 0.0)
        least = minimum(way / m.agent.max_rate / m.agent.h, _LONGEST)
        samples = maximum(samples, -floor(1e-6 - least))
        moves.append((kappa.position, goal, is_asked))
    for ramp, goal, is_asked in moves:
        _aim(m, ramp, goal, samples, is_asked)


def take_command(m: Any) -> None:
    """Start to follow `command`, so that the sample `step` is the first to feel it."""
    command = m.command
    samples = floor(minimum(where(command.ramp > 0, command.ramp / m.agent.h, 0), _LONGEST) + 0.5)
    _move_kappas(m, samples)
    for key, other in _OTHER_KIND.items():
        _aim(m, m.ramps[key], command[key], samples, _is_given(command[key]))
        _aim(m, m.ramps[other], 0.0, samples, _is_given(command[key]))
    frequency, voltage = command.frequency_offset, command.voltage_offset
    m.omega_offset = where(_is_given(frequency), math.tau * frequency, m.omega_offset)
    m.voltage_offset = where(_is_given(voltage), voltage, m.voltage_offset)
    m.ramps.moving_until = maximum(m.ramps.moving_until, m.step)


def rest_at_first_command(m: Any) -> None:
    for axis in _AXES:
        kappa = m.ramps[f"kappa_{axis}"]
        kappa.target = m.agent.first[f"kappa_{axis}"]
        kappa.position.target = _position(m, axis, kappa.target)
    for key in _OTHER_KIND:
        m.ramps[key].target = m.agent.first[key]
    m.ramps.loading.target = m.ramps.energising.target = 1.0


def finish_ramps(m: Any) -> None:
    """Put every ramp at its target."""
    for ramp in _all(m):
        ramp.slope, ramp.end = 0.0, 0
    m.ramps.moving_until = m.step


def freeze_ramps(m: Any) -> None:
    """Stop every ramp where it is."""
    for ramp in _all(m):
        ramp.target = ramp_value(ramp, m.step)
    m.ramps.kappa_v.target, m.ramps.kappa_theta.target = m.kappa_v, m.kappa_theta
    finish_ramps(m)
