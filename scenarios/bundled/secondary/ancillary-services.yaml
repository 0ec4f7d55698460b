format: 2
name: ancillary-services
description: Units take up voltage and frequency support while the grid is outside a band.
duration: 12 s
system: {voltage: 120 V, frequency: 60 Hz}
buses: [pcc]
loads:
  - {name: base, bus: pcc, power: 6 kW}
  - {name: extra, bus: pcc, power: 3 kW, connected: false}
grid: {bus: pcc, resistance: 20 mohm, inductance: 0.5 mH}
inverters:
  - &unit {name: inv1, bus: pcc, rating: 5 kVA, mode: gfl, setpoint: {p: 1.5 kW}}
  - {<<: *unit, name: inv2}
  - {<<: *unit, name: inv3}
secondary: {policy: ancillary, parameters: {voltage_band: 5 %, frequency_band: 0.05 Hz}}
communication: {delay: 20 ms}
events:
  - {at: 1 s, set: grid, voltage: 0.9}
  - {at: 3 s, set: grid, voltage: 1.0}
  - {at: 6 s, set: grid, frequency: 59.8 Hz, ramp: 500 ms}
  - {at: 8 s, set: grid, frequency: 60 Hz, ramp: 500 ms}
