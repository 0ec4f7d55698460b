format: 1
name: exact-tracking
description: Grid-forming units track current steps exactly on known lines, where droop does not.
duration: 4.5 s
system: {voltage: 120 V, frequency: 60 Hz}
buses: [pcc]
grid: {bus: pcc}   # Stiff, so each inverter is an experiment of its own.
inverters:
  - {name: unified-inductive, bus: pcc, rating: 5 kVA, mode: gfm}
  - {name: unified-complex, bus: pcc, rating: 5 kVA, mode: gfm, line: {resistance: 0.377 ohm}}
  - {name: droop-inductive, bus: pcc, rating: 5 kVA, control: {type: droop}}
  - {name: droop-complex, bus: pcc, rating: 5 kVA, control: {type: droop}, line: {resistance: 0.377 ohm}}
events:
  - {at: 0.5 s, dispatch: unified-inductive, setpoint: &first {id: 10 A, iq: 0 A}}
  - {at: 0.5 s, dispatch: unified-complex, setpoint: *first}
  - {at: 0.5 s, dispatch: droop-inductive, setpoint: *first}
  - {at: 0.5 s, dispatch: droop-complex, setpoint: *first}
  - {at: 2.5 s, dispatch: unified-inductive, setpoint: &second {id: 15 A, iq: -5 A}}
  - {at: 2.5 s, dispatch: unified-complex, setpoint: *second}
  - {at: 2.5 s, dispatch: droop-inductive, setpoint: *second}
  - {at: 2.5 s, dispatch: droop-complex, setpoint: *second}
