format: 2
name: plug-and-play
description: A unit leaves an island and comes back, and its neighbours share the load each time.
duration: 20 s
system: {voltage: 400 V, frequency: 50 Hz}
record: {every: 10 ms}
buses: [pcc]
loads:
  - {name: base, bus: pcc, power: 80 kW}
inverters:
  - &unit {name: inv1, bus: pcc, rating: 50 kVA, mode: gfm, setpoint: {p: 20 kW}}
  - {<<: *unit, name: inv2}
  - {<<: *unit, name: inv3}
  - {<<: *unit, name: inv4}
secondary:
  agents: {policy: dapi, parameters: {k: 1}, graph: ring}
communication: {delay: 20 ms}
events:
  - {at: 2 s, open: inv4}
  - {at: 11 s, close: inv4}
