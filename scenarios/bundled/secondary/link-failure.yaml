format: 2
name: link-failure
description: A ring of four loses one link for good, forgets it, and still shares a load step.
duration: 16 s
system: {voltage: 400 V, frequency: 50 Hz}
record: {every: 10 ms}
buses: [pcc]
loads:
  - {name: base, bus: pcc, power: 80 kW}
  - {name: extra, bus: pcc, power: 40 kW, connected: false}
inverters:
  - &unit {name: inv1, bus: pcc, rating: 50 kVA, mode: gfm, setpoint: {p: 20 kW}}
  - {<<: *unit, name: inv2}
  - {<<: *unit, name: inv3}
  - {<<: *unit, name: inv4}
secondary:
  agents: {policy: dapi, parameters: {k: 1}, graph: ring, forget_after: 2 s}
communication:
  delay: 20 ms
  links:
    - {from: inv1, to: inv4, outages: [{at: 2 s}]}
    - {from: inv4, to: inv1, outages: [{at: 2 s}]}
events:
  - {at: 2.5 s, close: extra}
