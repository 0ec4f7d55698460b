"""The defaults of `record`."""

from .checks.consistency import nearest_multiple
from .events import SetSource
from .microgrid import Microgrid

_MOST_FLOWS = 200
_ROWS_IN_A_PERIOD = 4
_USUAL_ORDER, _SATURATION_ORDER = 4, 25
"""The harmonics that get those rows where none is given, and where a core saturates."""


def derive_record(scenario: Microgrid) -> None:
    record, step = scenario.record, scenario.step
    record.fill(flows=len(scenario.components) - len(scenario.sources) <= _MOST_FLOWS)
    every = nearest_multiple(1e-3, step)
    if record.waveforms and every > (longest := _longest_for_waveforms(scenario)) * (1 + 1e-9):
        # A divisor, so that the usual rows' times are among the new ones.
        usual, most = round(every / step), max(1, int(longest / step + 1e-6))
        every = round(step * next(n for n in range(most, 0, -1) if usual % n == 0), 15)
    record.fill(every=every)


def _longest_for_waveforms(scenario: Microgrid) -> float:
    if any(unit.switching for unit in scenario.inverters):
        return scenario.step
    orders = [_USUAL_ORDER, *(order for grid in scenario.grids for order in grid.harmonics)]
    for event in scenario.events:
        orders += event.harmonics or () if isinstance(event, SetSource) else ()
    if any(part.magnetising and part.magnetising.knee for part in scenario.transformers):
        orders.append(_SATURATION_ORDER)
    return 1 / (_ROWS_IN_A_PERIOD * max(orders) * scenario.system.frequency)
