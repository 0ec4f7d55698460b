format: 2
name: dapi-island
description: Neighbours restore the frequency by averaging, over links that lose messages.
duration: 14 s
system: {voltage: 120 V, frequency: 60 Hz}
buses: [pcc]
loads:
  - {name: base, bus: pcc, power: 6 kW}
  - {name: extra, bus: pcc, power: 3 kW, connected: false}
inverters:
  - &unit {name: inv1, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {p: 2 kW}}
  - {<<: *unit, name: inv2}
  - {<<: *unit, name: inv3}
secondary:
  period: 100 ms
  agents: {policy: dapi, parameters: {k: 1.7}, graph: [[inv1, inv2], [inv2, inv3]]}
communication: {delay: 50 ms, jitter: 30 ms, loss: 10 %}
events:
  - {at: 1 s, close: extra}
