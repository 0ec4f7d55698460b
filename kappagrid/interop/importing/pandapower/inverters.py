"""Static generators and storage, as grid-following inverters that give their power at the bus."""

from ..default_line import line_impedance
from .draft import Draft, Part
from .tables import Row, has, number, power

_MARGIN, _LOWEST_VOLTAGE, _LEAST_RATING = 1.1, 0.8, 1e3
_SPARE_CHARGE = 0.02


def add_inverter(draft: Draft, part: Part, row: Row, delivered: complex, phases: str) -> None:
    """A set-point holds at the capacitor, so it includes what the coil to the bus takes."""
    part, solution = draft.off_if_dead(part, row["bus"]), draft.solution
    size = abs(solution.positive(row["bus"]))
    if phases != "abc":
        leg = ("ab", "bc", "ac").index(phases) if phases[1:] else "abc".index(phases)
        size = solution.sizes(row["bus"], len(phases) == 2)[leg]
        part = part | {"phases": phases}
    elif draft.is_unbalanced:
        draft.note(part, "it has three wires, and does not hold each phase's power by itself", True)
    draft.note(part, "it becomes a gfl inverter with the default filter, line and controller")

    rating = 1e6 * number(row, "sn_mva")
    if rating <= 0 or rating * min(size / _LOWEST_VOLTAGE, 1) < abs(delivered) * (1 - 1e-6):
        draft.note(part, "its sn_mva is missing or too low for its power, so it is sized to fit")
        rating = _MARGIN * max(abs(delivered) / min(size, 1), abs(power(row))) or _LEAST_RATING
    coil = line_impedance(float(draft.net.f_hz)) * abs(delivered / size) ** 2 / rating
    setpoint = delivered + coil
    keys: Part = {"rating": rating, "setpoint": {"p": setpoint.real, "q": setpoint.imag}}
    if "max_e_mwh" in row:
        keys |= _battery(draft, part, row, max(rating, _MARGIN * abs(setpoint)), setpoint.real)
    draft.add("inverters", part | keys)


def _battery(draft: Draft, part: Part, row: Row, most: float, watts: float) -> Part:
    if (mwh := number(row, "max_e_mwh")) <= 0:
        draft.note(part, "it has no max_e_mwh, so its energy has no limit")
        return {}
    if not has(row, "soc_percent"):
        draft.note(part, "it has no soc_percent, so 50 is used")
    given = number(row, "soc_percent", 50) / 100
    floor = min(max(number(row, "min_e_mwh") / mwh, 0), 1 - 2 * _SPARE_CHARGE)
    soc = max(given, floor + _SPARE_CHARGE * (watts > 0))
    soc = min(soc, 1 - _SPARE_CHARGE * (watts < 0))
    if soc != given:
        draft.note(part, "its charge is moved inside its limits, so that it can give its power")
    keys = {"capacity": 3.6e9 * mwh, "power": most, "soc": soc}
    return {"battery": keys | ({"min_soc": floor} if floor else {})}
