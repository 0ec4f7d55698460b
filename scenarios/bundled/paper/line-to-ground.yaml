format: 1
name: line-to-ground
description: With phase a at half its voltage, a resonant term takes the 120 Hz ripple away.
duration: 3.5 s
system: {voltage: 120 V, frequency: 60 Hz}
record: {every: 200 us}
buses: [pcc]
grid: {bus: pcc}
inverters:   # The current limit is put out of the way, as the paper has none.
  - {name: droop, bus: pcc, rating: 5 kVA, setpoint: {id: 10 A}, current_limit: 100 pu, control: {type: droop}}
  - &unit {name: unified, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {id: 10 A}, current_limit: 100 pu}
  - {<<: *unit, name: resonant, control: {resonant: [{harmonic: 2, gain: 100, damping: 0.01}]}}
events:
  - {at: 0.2 s, set: grid, voltage: [0.5, 1, 1]}
  - {at: 2 s, set: grid, voltage: 1}
