"""The commented scenario that `kappagrid new` writes."""

import json

SCHEMA_FILE = "kappagrid.schema.json"

_TEXT = """\
# yaml-language-server: $schema={schema}
# Run it with `kappagrid run`. A bare number is in SI units; any value may carry its unit.
format: 2
name: {name}
duration: 4 s
sample_period: 20 us            # of every controller; `step` may divide it for the solver
system: {{voltage: 400 V, frequency: 50 Hz}}   # line-to-line RMS
record: {{every: 1 ms, waveforms: false}}      # true adds phase voltages and currents

buses: [pcc]                    # join more buses with `lines` and `transformers`

# Leave `grid` out for an island. With no impedance it is stiff.
grid: {{bus: pcc, resistance: {resistance:.3g} ohm, inductance: {inductance:.3g} mH}}

loads:
  - {{name: base, bus: pcc, power: {power:g} kW, reactive_power: {reactive:g} kvar}}
  - {{name: extra, bus: pcc, power: {extra:g} kW, connected: false}}

# A mode is a point of the (kappa_v, kappa_theta) plane:
#   gfl follows its set-point, statcom supports the voltage, ess supports the frequency,
#   gfm does both, and vsi holds both stiffly.
# Filter, line and controller are scaled from the rating; `control: {{type: droop}}` or
# `{{type: pll}}` gives a conventional controller instead.
inverters:
{inverters}

# The dispatcher ticks once a period. `policy: restore` would bring the island back to 50 Hz.
secondary: {{policy: null, period: 100 ms}}

# What every link does to a message, one way.
communication: {{delay: 20 ms, jitter: 0 ms, loss: 0}}

events:
  # Support is dispatched while the grid is still there, so nobody needs to detect its loss.
{dispatches}
  - {{at: 1.5 s, open: grid}}
  - {{at: 2.5 s, close: extra}}
  # - {{at: 3 s, fault: pcc, phases: a, resistance: 0.5 ohm, duration: 150 ms}}
"""


def template(name: str, inverters: int) -> str:
    names = [f"inv{n}" for n in range(1, inverters + 1)]
    return _TEXT.format(
        schema=SCHEMA_FILE,
        name=json.dumps(name, ensure_ascii=False),
        resistance=0.3 / inverters,
        inductance=3 / inverters,
        power=6 * inverters,
        reactive=inverters,
        extra=inverters,
        inverters="\n".join(
            f"  - {{name: {unit}, bus: pcc, rating: 10 kVA, mode: gfl, setpoint: {{p: 5 kW}}}}"
            for unit in names
        ),
        dispatches="\n".join(
            f"  - {{at: 0.5 s, dispatch: {unit}, mode: gfm, ramp: 100 ms}}" for unit in names[::2]
        ),
    )
