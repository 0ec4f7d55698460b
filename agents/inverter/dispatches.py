"""The last steps of an inverter's set-point, by which the verdict tells tracking from hunting."""

from collections import deque

from kappagrid.scenarios.schema.inverters.inverter import Inverter, Setpoint

_KEPT = 32
_LEAST = 0.0025
"""As a share of the rating. A smaller step does not turn a signal round."""


class Dispatches:
    def __init__(self, unit: Inverter, rated_current: float) -> None:
        self._bases = {"p": unit.rating, "q": unit.rating, "id": rated_current, "iq": rated_current}
        self._values = {key: value or 0.0 for key, value in unit.setpoint}
        self._moves = dict.fromkeys(self._bases, 0.0)
        self.steps: deque[tuple[float, bool]] = deque(maxlen=_KEPT)
        """The time of each, and whether it went back on the one before it."""

    def take(self, setpoint: Setpoint, t: float) -> None:
        reversals = []
        for key, value in vars(setpoint).items():
            if value is not None:
                move, self._values[key] = value - self._values[key], value
                if abs(move) >= _LEAST * self._bases[key]:
                    reversals.append(move * self._moves[key] < 0)
                    self._moves[key] = move
        if reversals:
            self.steps.append((t, any(reversals)))
