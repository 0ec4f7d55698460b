format: 2
name: cigre-residential
description: The CIGRE low-voltage residential feeder, with two batteries and PV, loses the grid.
duration: 4 s
system: {voltage: 400 V, frequency: 50 Hz}
# The network is that of CIGRE Task Force C6.04.02, with the values that pandapower gives it and
# constant-impedance loads. The inverters are additions.
buses: [{name: R0, voltage: 20 kV}, R1, R2, R3, R4, R5, R6, R7, R8, R9, R10, R11, R12, R13, R14, R15, R16, R17, R18]
grid: {bus: R0}
transformers:
  - {name: substation, from: R0, to: R1, rating: 500 kVA, reactance: 4 %, resistance: 1 %, connection: Dyn1}
lines:
  - {name: R1-R2, from: R1, to: R2, resistance: 5.67 mohm, inductance: 9.26918 uH}
  - {name: R2-R3, from: R2, to: R3, resistance: 5.67 mohm, inductance: 9.26918 uH}
  - {name: R3-R4, from: R3, to: R4, resistance: 5.67 mohm, inductance: 9.26918 uH}
  - {name: R4-R5, from: R4, to: R5, resistance: 5.67 mohm, inductance: 9.26918 uH}
  - {name: R5-R6, from: R5, to: R6, resistance: 5.67 mohm, inductance: 9.26918 uH}
  - {name: R6-R7, from: R6, to: R7, resistance: 5.67 mohm, inductance: 9.26918 uH}
  - {name: R7-R8, from: R7, to: R8, resistance: 5.67 mohm, inductance: 9.26918 uH}
  - {name: R8-R9, from: R8, to: R9, resistance: 5.67 mohm, inductance: 9.26918 uH}
  - {name: R9-R10, from: R9, to: R10, resistance: 5.67 mohm, inductance: 9.26918 uH}
  - {name: R3-R11, from: R3, to: R11, resistance: 24.66 mohm, inductance: 8.08825 uH}
  - {name: R4-R12, from: R4, to: R12, resistance: 28.77 mohm, inductance: 9.4363 uH}
  - {name: R12-R13, from: R12, to: R13, resistance: 28.77 mohm, inductance: 9.4363 uH}
  - {name: R13-R14, from: R13, to: R14, resistance: 28.77 mohm, inductance: 9.4363 uH}
  - {name: R14-R15, from: R14, to: R15, resistance: 24.66 mohm, inductance: 8.08825 uH}
  - {name: R6-R16, from: R6, to: R16, resistance: 24.66 mohm, inductance: 8.08825 uH}
  - {name: R9-R17, from: R9, to: R17, resistance: 24.66 mohm, inductance: 8.08825 uH}
  - {name: R10-R18, from: R10, to: R18, resistance: 24.66 mohm, inductance: 8.08825 uH}
loads:
  - {name: load-R1, bus: R1, power: 190 kW, reactive_power: 62.45 kvar}
  - {name: load-R11, bus: R11, power: 14.25 kW, reactive_power: 4.68375 kvar}
  - {name: load-R15, bus: R15, power: 49.4 kW, reactive_power: 16.237 kvar}
  - {name: load-R16, bus: R16, power: 52.25 kW, reactive_power: 17.1737 kvar}
  - {name: load-R17, bus: R17, power: 33.25 kW, reactive_power: 10.9287 kvar}
  - {name: load-R18, bus: R18, power: 44.65 kW, reactive_power: 14.6757 kvar}
inverters:
  - {name: battery-R1, bus: R1, rating: 250 kVA, setpoint: {p: 100 kW}, battery: {capacity: 500 kWh}}
  - {name: battery-R10, bus: R10, rating: 150 kVA, setpoint: {p: 60 kW}, battery: {capacity: 300 kWh}}
  - {name: solar-R15, bus: R15, rating: 50 kVA, setpoint: {p: 50 kW}, pv: {power: 40 kW}}
  - {name: solar-R16, bus: R16, rating: 50 kVA, setpoint: {p: 50 kW}, pv: {power: 40 kW}}
events:
  - {at: 0.5 s, dispatch: battery-R1, mode: gfm, ramp: 200 ms}
  - {at: 0.5 s, dispatch: battery-R10, mode: gfm, ramp: 200 ms}
  - {at: 2 s, open: substation}
