format: 2
name: restore-island
description: A central PI loop brings an island back to 60 Hz after a load step.
duration: 10 s
system: {voltage: 120 V, frequency: 60 Hz}
buses: [pcc]
loads:
  - {name: base, bus: pcc, power: 6 kW}
  - {name: extra, bus: pcc, power: 3 kW, connected: false}
inverters:
  - &unit {name: inv1, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {p: 2 kW}}
  - {<<: *unit, name: inv2}
  - {<<: *unit, name: inv3}
secondary: {policy: restore, period: 100 ms, parameters: {ki: 1.0}}
communication: {delay: 20 ms}
events:
  - {at: 1 s, close: extra}
