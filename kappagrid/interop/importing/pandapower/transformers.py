"""Transformers of two windings, and those of three as a star of such."""

import cmath
import math
import re
from typing import NamedTuple

from kappagrid.errors import InputError

from .draft import Draft, Part
from .lines import LEAST_REACTANCE, passive
from .tables import SIDES, Row, has, label, number, rows, text
from .taps import read_taps
from .zero_sequence import zero_sequence

_WINDING = r"(d|yn?|zn?)(\d{0,2})"


class _Pair(NamedTuple):
    """Two windings, in per unit of their own rating and voltages."""

    rating: float
    volts: tuple[complex, complex]
    """With the taps, which may shift their phase."""
    leakage: complex
    lag: float
    """In degrees, without the taps."""
    kinds: tuple[str, str]


def add_transformers(draft: Draft) -> dict[int, str]:
    """Returns the two-winding ones' vector groups, without their clock numbers."""
    groups = {index: _add_two(draft, index, row) for index, row in rows(draft.net, "trafo")}
    for index, row in rows(draft.net, "trafo3w"):
        _add_three(draft, index, row)
    return groups


def _add_two(draft: Draft, index: int, row: Row) -> str:
    name, ends = draft.name("trafo", index, row), (row["hv_bus"], row["lv_bus"])
    opened = sum(draft.is_open("trafo", index, bus) for bus in ends)
    on = bool(row["in_service"]) and opened < 2 and draft.out_of_service.isdisjoint(ends)
    on &= not (opened and draft.net.user_pf_options.get("neglect_open_switch_branches"))
    start, end = (draft.end("trafo", index, bus, name) if on else draft.buses[bus] for bus in ends)
    part = {"name": name, "from": start, "to": end, "connected": on}
    if start == end:
        raise InputError(f"{label('trafo', index, row)} has both sides on one bus; correct it")
    factors, row = read_taps(draft, part, "trafo", index, row)
    high, low = _kinds(draft, part, "trafo", index, row, [row["shift_degree"]])
    pair = _Pair(
        rating=1e6 * row["sn_mva"] * row["parallel"],
        volts=(1e3 * row["vn_hv_kv"] * factors["hv"], 1e3 * row["vn_lv_kv"] * factors["lv"]),
        leakage=_leakage(row, ""),
        lag=row["shift_degree"],
        kinds=(high, low),
    )
    part |= _keys(draft, part, pair)
    position = number(row, "leakage_reactance_ratio_hv", 0.5)
    part |= _core(draft, part, pair, row, row["sn_mva"], position)
    level = (abs(pair.volts[1]) / draft.volts[end]) ** 2
    draft.add("transformers", part | zero_sequence(draft, part, row, pair.kinds, level))
    return high.upper() + low


def _leakage(row: Row, side: str) -> complex:
    size, real = row[f"vk_{side}percent"] / 100, row[f"vkr_{side}percent"] / 100
    return complex(real, math.copysign(math.sqrt(max(size**2 - real**2, 0)), size))


def _kinds(
    draft: Draft, part: Part, table: str, index: int, row: Row, lags: list[float]
) -> list[str]:
    """Each winding's kind: `d`, `y`, `yn`, `z` or `zn`. `lags` begins at the second winding."""
    standard = draft.net
    for key in ("std_types", table, text(row, "std_type")):
        standard = standard[key] if isinstance(standard.get(key), dict) else {}
    group = text(row, "vector_group") or text(standard, "vector_group")
    if not group:
        odd = [round(lag / 30) % 2 for lag in lags]
        kinds = ["yn", *("d" if is_odd else "yn" for is_odd in odd)]
        kinds = ["d", "yn"] if odd == [1] else kinds
        assumed = kinds[0].upper() + "".join(kinds[1:])
        draft.note(part, f"it has no vector_group, so {assumed} is assumed; earth faults need it")
        return kinds
    if not (match := re.fullmatch(_WINDING * (len(lags) + 1), group.lower())):
        who, example = label(table, index, row), "Dyn" if len(lags) == 1 else "YNynd"
        raise InputError(f"{who} has the vector_group '{group[:20]}'; write one such as {example}")
    for hour, lag in zip(match.groups()[3::2], lags, strict=True):
        if hour and abs(math.remainder(30 * int(hour) - lag, 360)) >= 15:
            draft.note(
                part, "its clock number and its shift differ; as in pandapower, the shift counts"
            )
    return list(match.groups()[::2])


def _keys(draft: Draft, part: Part, pair: _Pair) -> Part:
    high, low = pair.volts[0] / draft.volts[part["from"]], pair.volts[1] / draft.volts[part["to"]]
    is_odd = (pair.kinds[0][0] == "y") != (pair.kinds[1][0] == "y")
    hour = 2 * math.floor((pair.lag / 30 - is_odd) / 2 + 0.5) + is_odd
    if abs(abs(pair.lag - 30 * hour) - 30) < 1e-6:
        draft.note(part, "its vector group cannot give its shift, so a `phase_shift` adds the rest")
    rest = math.radians(pair.lag - 30 * hour) + cmath.phase(high / low)
    leakage = passive(draft, part, pair.leakage) * abs(low) ** 2
    keys = {
        "rating": pair.rating,
        "connection": f"{pair.kinds[0].upper()}{pair.kinds[1]}{hour % 12}",
        "resistance": leakage.real,
        "reactance": max(leakage.imag, LEAST_REACTANCE),
        "ratio": abs(low / high),
    }
    return keys | ({"phase_shift": rest} if abs(rest) > 1e-9 else {})


def _core(draft: Draft, part: Part, pair: _Pair, row: Row, mva: float, position: float) -> Part:
    level = (draft.volts[part["to"]] / abs(pair.volts[1])) ** 2
    loss, current = level * row["pfe_kw"] / 1e3 / mva, level * abs(row["i0_percent"]) / 100
    if loss < 0 or max(loss, current) > 1:
        draft.note(part, "its no-load loss or current is not that of a core, and is left out", True)
        return {}
    if not (loss or current):
        return {}
    keys = {"current": max(current, loss), "loss": loss}
    return {
        "magnetising": keys | ({} if position == 0.5 else {"position": min(max(position, 0), 1)})
    }


def _add_three(draft: Draft, index: int, row: Row) -> None:
    name = draft.name("trafo3w", index, row)
    star = draft.add_bus(f"{name[:40]} star", draft.volts[draft.buses[row["hv_bus"]]])
    whole = {"name": name, "bus": star, "connected": bool(row["in_service"])}
    factors, row = read_taps(draft, whole, "trafo3w", index, row)
    lags = [0.0, row["shift_mv_degree"], row["shift_lv_degree"]]
    kinds = _kinds(draft, whole, "trafo3w", index, row, lags[1:])
    draft.note(whole, "its three windings become three transformers around a new bus")
    if any(has(row, f"vk0_{side}_percent") for side in SIDES):
        draft.note(whole, "its zero-sequence impedances are taken as the positive-sequence ones")
    # The star's own bus is a grounded star, which lags a delta or a zigzag by one hour.
    lead = 0 if kinds[0][0] == "y" else 30
    core_side = text(row, "loss_side") or draft.net.user_pf_options.get("trafo3w_losses", "hv")
    for side, kind, lag, arm in zip(SIDES, kinds, lags, _star(draft, whole, row), strict=True):
        bus, mva = row[f"{side}_bus"], row[f"sn_{side}_mva"]
        outer, inner = 1e3 * row[f"vn_{side}_kv"] + 0j, 1e3 * row["vn_hv_kv"] + 0j
        if number(row, "tap_at_star_point"):
            inner /= factors[side]
        else:
            outer *= factors[side]
        on = whole["connected"] and bus not in draft.out_of_service
        winding_name = name if side == "hv" else draft.imported.name(f"{name[:40]} {side}")
        end = draft.end("trafo3w", index, bus, winding_name) if on else draft.buses[bus]
        if side == "hv":
            part = {"name": winding_name, "from": end, "to": star, "connected": on}
            pair = _Pair(1e6 * mva, (outer, inner), arm * mva, lead, (kind, "yn"))
        else:
            part = {"name": winding_name, "from": star, "to": end, "connected": on}
            pair = _Pair(1e6 * mva, (inner, outer), arm * mva, lag - lead, ("yn", kind))
        part |= _keys(draft, part, pair)
        if (side, core_side) in ((side, side), ("hv", "star")):
            part |= _core(draft, part, pair, row, mva, 1.0 if core_side == "star" else 0.5)
        draft.add("transformers", part)


def _star(draft: Draft, whole: Part, row: Row) -> list[complex]:
    """Each arm in per unit of 1 MVA.

    A negative arm would be unstable in time. It is then zero, and the others keep the impedances
    from the high side to the two other sides.
    """
    mva = [row[f"sn_{side}_mva"] for side in SIDES]
    to_middle, across, to_low = (
        _leakage(row, f"{side}_") / min(mva[n], mva[n - 2]) for n, side in enumerate(SIDES)
    )
    exact = (to_middle + to_low - across) / 2
    high = complex(
        max(min(exact.real, to_middle.real, to_low.real), 0),
        max(min(exact.imag, to_middle.imag, to_low.imag), 0),
    )
    if abs(high - exact) > 1e-9 * abs(exact):
        error = abs(2 * (high - exact)) / max(abs(across), 1e-12)
        draft.note(
            whole | {"name": f"{whole['name']} (by {error:.1%})"},
            "its star has a negative arm, so the impedance between mv and lv is changed",
            True,
        )
    return [high, to_middle - high, to_low - high]
