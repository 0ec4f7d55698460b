format: 1
name: wrong-line
description: Controllers designed for 1 mH take a current step on lines of 0.2, 1 and 5 mH.
duration: 2 s
system: {voltage: 120 V, frequency: 60 Hz}
record: {every: 40 us}
buses: [pcc]
grid: {bus: pcc}
inverters:
  - {name: gfl-0.2mH, bus: pcc, rating: 5 kVA, mode: gfl, line: {inductance: 0.2 mH},
     control: {design_line: {inductance: 1 mH}}}
  - {name: gfl-1mH, bus: pcc, rating: 5 kVA, mode: gfl, line: {inductance: 1 mH},
     control: {design_line: {inductance: 1 mH}}}
  - {name: gfl-5mH, bus: pcc, rating: 5 kVA, mode: gfl, line: {inductance: 5 mH},
     control: {design_line: {inductance: 1 mH}}}
  - {name: gfm-0.2mH, bus: pcc, rating: 5 kVA, mode: gfm, line: {inductance: 0.2 mH},
     control: {design_line: {inductance: 1 mH}}}
  - {name: gfm-1mH, bus: pcc, rating: 5 kVA, mode: gfm, line: {inductance: 1 mH},
     control: {design_line: {inductance: 1 mH}}}
  - {name: gfm-5mH, bus: pcc, rating: 5 kVA, mode: gfm, line: {inductance: 5 mH},
     control: {design_line: {inductance: 1 mH}}}
events:
  - {at: 0.1 s, dispatch: gfl-0.2mH, setpoint: {id: 10 A}}
  - {at: 0.1 s, dispatch: gfl-1mH, setpoint: {id: 10 A}}
  - {at: 0.1 s, dispatch: gfl-5mH, setpoint: {id: 10 A}}
  - {at: 0.1 s, dispatch: gfm-0.2mH, setpoint: {id: 10 A}}
  - {at: 0.1 s, dispatch: gfm-1mH, setpoint: {id: 10 A}}
  - {at: 0.1 s, dispatch: gfm-5mH, setpoint: {id: 10 A}}
