"""Tap changers. Each multiplies its winding's voltage by a complex factor."""

import cmath
import math

from kappagrid.errors import InputError

from .draft import Draft, Part
from .tables import SIDES, Row, characteristic, has, label, number, rows, text


def read_taps(
    draft: Draft, part: Part, table: str, index: int, row: Row
) -> tuple[dict[str, complex], Row]:
    """The factor of each side, and the row with the impedances that go with the tap."""
    factors = dict.fromkeys(SIDES, 1 + 0j)
    for tap in ("tap", "tap2") if table == "trafo" else ("tap",):
        if tap == "tap" and number(row, "tap_dependency_table"):
            factor, row = _from_table(draft, part, table, index, row)
        else:
            factor = _factor(draft, part, tap, row)
        if not abs(factor) > 0:
            who = label(table, index, row)
            raise InputError(f"{who} has a {tap}_pos or a step that is far too large; correct it")
        if (side := text(row, f"{tap}_side")) in factors and f"vn_{side}_kv" in row:
            factors[side] *= factor
        elif factor != 1:
            draft.note(part, "its tap changer has no side, so it does nothing, as in pandapower")
    return factors, row


def _from_table(draft: Draft, part: Part, table: str, index: int, row: Row) -> tuple[complex, Row]:
    found = characteristic(draft.net, table, index, row, "tap_pos")
    if any(
        number(other, "tap_dependency_table")
        and number(other, "id_characteristic_table") == number(row, "id_characteristic_table")
        and number(other, "tap_pos") != number(row, "tap_pos")
        for _, other in rows(draft.net, table)
    ):
        shared = "it shares a characteristic, and pandapower gives all of those one tap position"
        draft.note(part, f"{shared}; here each has its own", True)
    impedances = {key: value for key, value in found.items() if key[:2] == "vk" and has(found, key)}
    angle = math.radians(number(found, "angle_deg"))
    return cmath.rect(number(found, "voltage_ratio", 1), angle), row | impedances


def _factor(draft: Draft, part: Part, tap: str, row: Row) -> complex:
    share = number(row, f"{tap}_step_percent") / 100
    angle = math.radians(number(row, f"{tap}_step_degree"))
    if not (share or angle):
        return 1
    if not has(row, f"{tap}_pos", f"{tap}_neutral"):
        draft.note(part, "its tap has no position or no neutral, so it is taken to be at neutral")
        return 1
    steps = number(row, f"{tap}_pos") - number(row, f"{tap}_neutral")
    kind = text(row, f"{tap}_changer_type")
    if steps and number(row, "tap_at_star_point") and not has(row, "tap_step_degree"):
        reason = "its tap at the star point has no tap_step_degree"
        draft.note(part, f"{reason}, so it does nothing, as in pandapower")
        return 1
    if kind in ("Ratio", "Symmetrical"):
        factor = 1 + steps * cmath.rect(share, angle)
        return factor if factor.real > 0 else cmath.nan
    if kind == "Ideal":
        if not angle and abs(steps * share) > 2:
            return cmath.nan
        return cmath.rect(1, steps * angle if angle else 2 * math.asin(steps * share / 2))
    if steps:
        draft.note(
            part, "its tap changer has no type or no table, so it does nothing, as in pandapower"
        )
    return 1
