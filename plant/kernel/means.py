"""Rows that hold the mean since the last row, by the trapezoidal rule over the drafts."""

from kappagrid.compiler.jit import Floats, routine

from .state import Circuit


@routine
def add_draft(circuit: Circuit, draft: Floats, before: Floats) -> None:
    """The first column of a draft is its step. The first row holds its draft as it is."""
    clock, buses = circuit.clock[0], len(circuit.meters) - len(circuit.sources)
    row = circuit.rows[clock.rows_done % len(circuit.rows)]
    weight = 0.5 * (draft[0] - before[0]) / clock.row_stride
    if clock.rows_done == 0:
        weight, before = 0.5, draft
    for k in range(len(row)):
        row[k] += weight * (before[k] + draft[k])
    # A dead bus reads 0 Hz, which must not pull down the mean of the time when it was live.
    for n in range(buses):
        meter = circuit.meters[n]
        f = meter.column + 1
        meter.live_share += weight * ((before[f] != 0.0) + (draft[f] != 0.0))
    if int(draft[0]) % clock.row_stride:
        return
    for n in range(buses):
        meter = circuit.meters[n]
        if meter.live_share:
            row[meter.column + 1] /= meter.live_share
        meter.live_share = 0.0
    for k in range(len(circuit.sampled_columns)):
        row[circuit.sampled_columns[k]] = draft[circuit.sampled_columns[k]]
    clock.rows_done += 1
    row = circuit.rows[clock.rows_done % len(circuit.rows)]
    for k in range(len(row)):
        row[k] = 0.0
