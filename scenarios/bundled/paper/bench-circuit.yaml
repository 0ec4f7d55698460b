format: 1
name: bench-circuit
description: The paper's 470 µH bench circuit goes through four modes on a disturbed grid.
duration: 7 s
system: {voltage: 120 V, frequency: 60 Hz}
buses: [pcc]
grid: {bus: pcc, voltage: 0.9, frequency: 59.9 Hz}
inverters:
  - name: inv1
    bus: pcc
    rating: 5 kVA
    filter: {inductance: 470 uH, capacitance: 15 uF}
    line: {inductance: 470 uH, resistance: 1.4 mohm}
    setpoint: {id: 10 A}
events:
  - {at: 1 s, dispatch: inv1, mode: statcom, ramp: 100 ms}
  - {at: 3 s, dispatch: inv1, mode: ess, ramp: 100 ms}
  - {at: 5 s, dispatch: inv1, mode: gfm, ramp: 100 ms}
