format: 2
name: resynchronise-island
description: An island is steered into step with the grid, and the breaker recloses.
duration: 14 s
system: {voltage: 120 V, frequency: 60 Hz}
buses: [pcc]
loads:
  - {name: base, bus: pcc, power: 6 kW}
  - {name: extra, bus: pcc, power: 3 kW, connected: false}
grid: {bus: pcc, resistance: 20 mohm, inductance: 0.5 mH}
inverters:
  - &unit {name: inv1, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {p: 1.5 kW}}
  - {<<: *unit, name: inv2}
  - {<<: *unit, name: inv3}
secondary: {policy: resynchronise, parameters: {after: 3 s}}
communication: {delay: 20 ms}
events:
  - {at: 0.5 s, open: grid}
