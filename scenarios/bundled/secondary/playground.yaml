format: 2
name: playground
description: A small feeder to steer by hand, with --realtime --dashboard.
duration: 10 min
system: {voltage: 120 V, frequency: 60 Hz}
record: {every: 10 ms}
buses: [pcc, far]
grid: {bus: pcc, resistance: 20 mohm, inductance: 0.5 mH}
lines:
  - {name: feeder, from: pcc, to: far, resistance: 50 mohm, inductance: 0.2 mH}
loads:
  - {name: base, bus: pcc, power: 4 kW}
  - {name: extra, bus: far, power: 2 kW, reactive_power: 500 var, connected: false}
inverters:
  - {name: inv1, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {p: 1.5 kW}}
  - {name: inv2, bus: pcc, rating: 5 kVA, mode: gfl, setpoint: {p: 1.3 kW}}
  - {name: inv3, bus: far, rating: 5 kVA, mode: gfl, setpoint: {p: 1.1 kW}}
communication: {delay: 20 ms}
