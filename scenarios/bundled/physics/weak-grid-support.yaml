format: 2
name: weak-grid-support
description: On a grid with little inertia, a unit in ess softens the dip after a load step.
duration: 16 s
system: {voltage: 120 V, frequency: 60 Hz}
buses: [pcc]
grid: {bus: pcc, resistance: 20 mohm, inductance: 0.3 mH, rating: 30 kVA, inertia: 2 s, droop: 5 %}
loads:
  - {name: base, bus: pcc, power: 10 kW}
  - {name: extra, bus: pcc, power: 3 kW, connected: false}
inverters:
  - {name: inv1, bus: pcc, rating: 5 kVA, mode: gfl}
events:
  - {at: 0.5 s, close: extra}
  - {at: 4 s, open: extra}
  - {at: 7.5 s, dispatch: inv1, mode: ess, ramp: 100 ms}
  - {at: 10 s, close: extra}
