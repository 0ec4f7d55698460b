format: 2
name: islanding-under-delay
description: Protected grid-following units lose the grid, and wait for a central detector.
duration: 8 s
system: {voltage: 120 V, frequency: 60 Hz}
buses: [pcc]
grid: {bus: pcc, resistance: 20 mohm, inductance: 0.5 mH}
loads:
  - {name: base, bus: pcc, power: 12 kW}
inverters:
  - &unit {name: inv1, bus: pcc, rating: 5 kVA, mode: gfl, setpoint: {p: 1 kW}, protection: {category: II}}
  - {<<: *unit, name: inv2}
  - {<<: *unit, name: inv3}
secondary: {policy: detect-and-switch, period: 20 ms}
communication: {delay: 20 ms}
events:
  - {at: 4 s, open: grid}
