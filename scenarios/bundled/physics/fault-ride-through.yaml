format: 2
name: fault-ride-through
description: Three controllers ride through a fault at their current limit, under IEEE 1547.
duration: 3 s
system: {voltage: 120 V, frequency: 60 Hz}
record: {every: 200 us, waveforms: [pcc]}
buses: [pcc]
grid: {bus: pcc, resistance: 20 mohm, inductance: 0.5 mH}
inverters:
  - {name: unified, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {p: 2.5 kW}, protection: {}}
  - {name: droop, bus: pcc, rating: 5 kVA, control: {type: droop}, setpoint: {p: 2.5 kW}, protection: {}}
  - {name: pll, bus: pcc, rating: 5 kVA, control: {type: pll}, setpoint: {p: 2.5 kW}, protection: {}}
events:
  - {at: 0.3 s, fault: pcc, phases: abc, resistance: 0.1 ohm, duration: 120 ms}
