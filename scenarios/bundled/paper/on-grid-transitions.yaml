format: 1
name: on-grid-transitions
description: Three grid-following inverters take up voltage support, then frequency support, then lose the grid.
duration: 12 s
system: {voltage: 120 V, frequency: 60 Hz}
buses: [pcc]
grid: {bus: pcc, resistance: 20 mohm, inductance: 0.5 mH, voltage: 0.9}
loads:
  - {name: base, bus: pcc, resistance: 2.7 ohm}
inverters:
  - {name: inv1, bus: pcc, rating: 5 kVA, mode: gfl, setpoint: {id: 10 A, iq: 0 A}}
  - {name: inv2, bus: pcc, rating: 5 kVA, mode: gfl, setpoint: {id: 10 A, iq: 0 A}}
  - {name: inv3, bus: pcc, rating: 5 kVA, mode: gfl, setpoint: {id: 10 A, iq: 0 A}}
events:
  - {at: 2 s, dispatch: inv3, mode: statcom, ramp: 100 ms}
  - {at: 4 s, set: grid, frequency: 59.9 Hz}
  - {at: 6 s, dispatch: inv2, mode: ess, ramp: 100 ms}
  - {at: 8 s, open: grid}
  - {at: 10 s, dispatch: inv1, mode: gfm, ramp: 100 ms}
