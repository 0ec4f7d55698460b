format: 1
name: tracking-against-kappa
description: On a complex line, current stays closer to its set-point as κ falls.
duration: 4.5 s
system: {voltage: 120 V, frequency: 60 Hz}
buses: [pcc]
grid: {bus: pcc}
inverters:
  - &unit {name: full, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {id: 10 A}, line: {resistance: 0.377 ohm}}
  - {<<: *unit, name: third, kappa_v: 0.3, kappa_theta: 0.015}
  - {<<: *unit, name: tenth, kappa_v: 0.1, kappa_theta: 0.005}
  - {<<: *unit, name: zero, mode: gfl}
events:
  - {at: 1.25 s, set: grid, voltage: 1.1}
  - {at: 1.75 s, set: grid, frequency: 60.1 Hz}
