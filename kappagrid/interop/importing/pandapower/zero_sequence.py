"""The zero sequence: its path through a transformer, and which buses are grounded."""

import math
from collections import defaultdict

from .draft import Draft, Part
from .tables import Row, has, number

_USUAL_CORE = 10.0
"""A three-limb core's zero-sequence impedance, in multiples of the leakage."""
_LEAST_SHARE = 1e-3


def zero_sequence(draft: Draft, part: Part, row: Row, kinds: tuple[str, str], level: float) -> Part:
    """The keys that give a transformer pandapower's zero-sequence impedance.

    `level` turns per unit of its own low voltage into per unit of the `to` bus's.
    """
    stars = [n for n, kind in enumerate(kinds) if "n" in kind]
    if not stars:
        return {}
    leakage = complex(part["resistance"], part["reactance"])
    series = leakage
    if size := number(row, "vk0_percent"):
        real = min(abs(number(row, "vkr0_percent") or row["vkr_percent"]), abs(size))
        series = level * complex(real, math.sqrt(size**2 - real**2)) / 100
    else:
        draft.note(part, "it has no vk0_percent, so vk_percent is used")
    share, rx = min(max(number(row, "si0_hv_partial", 0.9), 0), 1), max(number(row, "mag0_rx"), 0)
    core = (
        max(number(row, "mag0_percent"), 0) / 100 * abs(series) * complex(rx, 1) / math.hypot(rx, 1)
    )
    side = kinds.index("zn") if "zn" in kinds else stars[0]
    other, path = kinds[1 - side], 0.0

    if kinds == ("yn", "yn"):
        rest, path = series - leakage, abs(core + (1 - share) * series) if core else 0.0
        if core or min(rest.real, rest.imag) < -1e-6 * abs(leakage):
            text = "its zero-sequence T circuit is only approximated, with no less than vk_percent"
            draft.note(part, text, draft.is_unbalanced)
    else:
        if kinds[side] == "zn":
            wanted = series * (share if side == 0 else 1)
            if side == 1 or other == "yn":
                text = "its zigzag alone carries zero sequence, which is not pandapower's formula"
                draft.note(part, text, draft.is_unbalanced)
        elif other == "y":
            if not core:
                draft.note(part, "it has no mag0_percent, so 1000 is used, as for three limbs")
            wanted = series + (core or 1j * _USUAL_CORE * abs(series))
        elif core and draft.is_unbalanced:
            # The three-phase flow counts the core, and the short-circuit module does not.
            wanted = (1 - share) * series + share * series * core / (share * series + core)
        else:
            wanted = series
        rest, path = _split(wanted, leakage, kinds[side] == "yn" and other != "y")
        path /= part["ratio"] ** 2 if side == 0 else 1

    end = ("from", "to")[side]
    base = draft.volts[part[end]] ** 2 / part["rating"] / (part["ratio"] ** 2 if side == 0 else 1)
    neutral = complex(number(row, "rn_ohm"), number(row, "xn_ohm"))
    if min(neutral.real, neutral.imag) < 0:
        draft.note(part, "its negative neutral impedance is taken as zero")
    resistance = max(rest.real, 0) * base / 3 + max(neutral.real, 0)
    reactance = max(rest.imag, 0) * base / 3 + max(neutral.imag, 0)
    if neutral and core and draft.is_unbalanced and has(row, "mag0_percent"):
        text = "its neutral impedance carries all the earth current, and in pandapower only a part"
        draft.note(part, text, True)
    keys: Part = {"zero_sequence": path} if path else {}
    if math.hypot(resistance, reactance) > 1e-7 * base * abs(leakage):
        keys[f"{end}_grounding"] = {"resistance": resistance, "inductance": reactance / draft.omega}
    return keys


def _split(wanted: complex, leakage: complex, beside_leakage: bool) -> tuple[complex, float]:
    """What the neutral must add, and `zero_sequence`, which has the leakage's angle.

    Behind a delta that path is in parallel with the leakage, and otherwise it is the only one.
    """
    share = min(
        wanted.imag / leakage.imag, wanted.real / leakage.real if leakage.real else math.inf
    )
    share = max(share, _LEAST_SHARE)
    if not beside_leakage:
        return wanted - share * leakage, share * abs(leakage)
    if share > 1 - 1e-6:
        return wanted - leakage, 0.0
    return wanted - share * leakage, abs(leakage) * share / (1 - share)


def grounded_buses(draft: Draft) -> set[str]:
    """The buses that a grid or a transformer grounds, whichever breakers are closed."""
    found = {grid["bus"] for grid in draft.sections["grid"] if grid.get("grounded", True)}
    series_elements = list(draft.sections["lines"])
    for part in draft.sections["transformers"]:
        high = part["connection"].rstrip("0123456789dynz")
        low = part["connection"].removeprefix(high).rstrip("0123456789")
        series_elements += [part] if (high, low) == ("YN", "yn") else []
        for end, winding, other in (("from", high.lower(), low), ("to", low, high.lower())):
            if winding == "zn" or (winding == "yn" and (other == "d" or "zero_sequence" in part)):
                found.add(part[end])
    neighbours = defaultdict(list)
    for part in series_elements:
        neighbours[part["from"]].append(part["to"])
        neighbours[part["to"]].append(part["from"])
    waiting = list(found)
    while waiting:
        new = set(neighbours[waiting.pop()]) - found
        found |= new
        waiting += new
    return found
