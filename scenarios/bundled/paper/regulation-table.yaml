format: 1
name: regulation-table
description: The 24 cases of regulation and sharing, on three kinds of line that are known or not.
duration: 12 s
system: {voltage: 120 V, frequency: 60 Hz}
# Each case is a pair on unequal lines, told to share 1 to 2. Where the line is unknown, the true
# impedance of the second unit is 1.5 times the one that it is designed for.
buses: [pcc]
grid: {bus: pcc}
inverters:
  - &unit {name: inductive-known-1, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {id: 10 A, iq: -5 A},
           line: {inductance: 1.2 mH, resistance: 1.2 mohm}}
  - {<<: *unit, name: inductive-known-2, line: &inductive {inductance: 1 mH, resistance: 1 mohm}}
  - {<<: *unit, name: inductive-unknown-1}
  - {<<: *unit, name: inductive-unknown-2, line: {inductance: 1.5 mH, resistance: 1.5 mohm},
     control: {design_line: *inductive}}
  # Complex lines differ in angle too, so they take the triangular K_L* where they are known.
  - {<<: *unit, name: complex-known-1, line: &other {inductance: 1.2 mH, resistance: 0.2 ohm},
     control: {shaping: triangular}}
  - {<<: *unit, name: complex-known-2, line: &complex {inductance: 1 mH, resistance: 0.377 ohm},
     control: {shaping: triangular}}
  - {<<: *unit, name: complex-unknown-1, line: *other}
  - {<<: *unit, name: complex-unknown-2, line: {inductance: 1.5 mH, resistance: 0.5655 ohm},
     control: {design_line: *complex}}
  - {<<: *unit, name: resistive-known-1, line: &longer {inductance: 24 uH, resistance: 0.6 ohm}}
  - {<<: *unit, name: resistive-known-2, line: &resistive {inductance: 20 uH, resistance: 0.5 ohm}}
  - {<<: *unit, name: resistive-unknown-1, line: *longer}
  - {<<: *unit, name: resistive-unknown-2, line: {inductance: 30 uH, resistance: 0.75 ohm},
     control: {design_line: *resistive}}
sharing:
  - &droops {shares: {inductive-known-1: 1, inductive-known-2: 2}, frequency_droop: 2 %, voltage_droop: 50 %}
  - {<<: *droops, shares: {inductive-unknown-1: 1, inductive-unknown-2: 2}}
  - {<<: *droops, shares: {complex-known-1: 1, complex-known-2: 2}}
  - {<<: *droops, shares: {complex-unknown-1: 1, complex-unknown-2: 2}}
  - {<<: *droops, shares: {resistive-known-1: 1, resistive-known-2: 2}}
  - {<<: *droops, shares: {resistive-unknown-1: 1, resistive-unknown-2: 2}}
events:
  - {at: 1 s, set: grid, voltage: 0.9, frequency: 59.9 Hz, ramp: 100 ms}
