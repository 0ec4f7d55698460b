format: 1
name: inertia
description: The inverter's frequency after a step of the grid's, for two inertias and two dampings.
duration: 1.2 s
system: {voltage: 120 V, frequency: 60 Hz}
record: {every: 100 us}
buses: [pcc]
grid: {bus: pcc}
inverters:   # Named by mode, inertia bandwidth and damping.
  - {name: gfl-5Hz-2, bus: pcc, rating: 5 kVA, mode: gfl, setpoint: {id: 10 A},
     control: {inertia_bandwidth: 5 Hz, inertia_damping: 2}}
  - {name: gfl-5Hz-10, bus: pcc, rating: 5 kVA, mode: gfl, setpoint: {id: 10 A},
     control: {inertia_bandwidth: 5 Hz, inertia_damping: 10}}
  - {name: gfl-20Hz-2, bus: pcc, rating: 5 kVA, mode: gfl, setpoint: {id: 10 A},
     control: {inertia_bandwidth: 20 Hz, inertia_damping: 2}}
  - {name: gfl-20Hz-10, bus: pcc, rating: 5 kVA, mode: gfl, setpoint: {id: 10 A},
     control: {inertia_bandwidth: 20 Hz, inertia_damping: 10}}
  - {name: gfm-5Hz-2, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {id: 10 A},
     control: {inertia_bandwidth: 5 Hz, inertia_damping: 2}}
  - {name: gfm-5Hz-10, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {id: 10 A},
     control: {inertia_bandwidth: 5 Hz, inertia_damping: 10}}
  - {name: gfm-20Hz-2, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {id: 10 A},
     control: {inertia_bandwidth: 20 Hz, inertia_damping: 2}}
  - {name: gfm-20Hz-10, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {id: 10 A},
     control: {inertia_bandwidth: 20 Hz, inertia_damping: 10}}
events:
  - {at: 0.1 s, set: grid, frequency: 60.1 Hz}
