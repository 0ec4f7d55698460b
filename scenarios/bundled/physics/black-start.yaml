format: 2
name: black-start
description: A grid-forming unit raises a dead island from zero, and a grid-following one joins it.
duration: 3 s
system: {voltage: 120 V, frequency: 60 Hz}
start: black
buses: [pcc]
loads:
  - {name: base, bus: pcc, power: 3 kW, reactive_power: 500 var}
  - {name: extra, bus: pcc, power: 2 kW, connected: false}
inverters:
  - {name: battery, bus: pcc, rating: 5 kVA, mode: gfm, black_start_ramp: 400 ms, battery: {capacity: 10 kWh}}
  - {name: solar, bus: pcc, rating: 5 kVA, mode: gfl, setpoint: {p: 2 kW}, pv: {power: 4 kW}}
events:
  - {at: 1.5 s, close: extra}
