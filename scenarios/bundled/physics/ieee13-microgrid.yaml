format: 2
name: ieee13-microgrid
description: The unbalanced IEEE 13-node feeder, with batteries, PV, a diesel and a motor, loses the grid.
duration: 4 s
system: {voltage: 4.16 kV, frequency: 60 Hz}
# The network, its loads and its taps are the 13-node test feeder of the IEEE PES Distribution Test
# Feeder Working Group. As in its published solution, the grid is stiff at bus 650. The distributed
# load stands at a third of its line, on bus 670, and only the cables have capacitance.
# The inverters, the diesel and the motor are additions.
buses: [650, rg60, 632, 633, {name: 634, voltage: 480 V}, 645, 646, 670, 671, 680, 684, 611, 652, 692, 675]
grid: {bus: 650}
transformers:
  - {name: regulator, from: 650, to: rg60, rating: 5 MVA, connection: YNyn0, reactance: 0.01 %, resistance: 0.01 %,
     tap: [10, 8, 11]}
  - {name: xfm-1, from: 633, to: 634, rating: 500 kVA, connection: YNyn0, reactance: 2 %, resistance: 1.1 %}
lines:
  - {name: 650-632, from: rg60, to: 632, length: 2000 ft, per: mi,
     resistance: &r601 [[0.3465], [0.1560, 0.3375], [0.1580, 0.1535, 0.3414]],
     reactance: &x601 [[1.0179], [0.5017, 1.0478], [0.4236, 0.3849, 1.0348]]}
  - {name: 632-670, from: 632, to: 670, length: 667 ft, per: mi, resistance: *r601, reactance: *x601}
  - {name: 670-671, from: 670, to: 671, length: 1333 ft, per: mi, resistance: *r601, reactance: *x601}
  - {name: 671-680, from: 671, to: 680, length: 1000 ft, per: mi, resistance: *r601, reactance: *x601}
  - {name: 632-633, from: 632, to: 633, length: 500 ft, per: mi,
     resistance: [[0.7526], [0.1580, 0.7475], [0.1560, 0.1535, 0.7436]],
     reactance: [[1.1814], [0.4236, 1.1983], [0.5017, 0.3849, 1.2112]]}
  - {name: 632-645, from: 632, to: 645, conductors: cb, length: 500 ft, per: mi,
     resistance: &r603 [[1.3238], [0.2066, 1.3294]], reactance: &x603 [[1.3569], [0.4591, 1.3471]]}
  - {name: 645-646, from: 645, to: 646, conductors: cb, length: 300 ft, per: mi, resistance: *r603, reactance: *x603}
  - {name: 671-684, from: 671, to: 684, conductors: ac, length: 300 ft, per: mi, resistance: *r603, reactance: *x603}
  - {name: 684-611, from: 684, to: 611, conductors: c, length: 300 ft, per: mi, resistance: 1.3292, reactance: 1.3475}
  - {name: 684-652, from: 684, to: 652, conductors: a, length: 800 ft, per: mi, resistance: 1.3425, reactance: 0.5124,
     capacitance: 236 nF}
  - {name: 671-692, from: 671, to: 692}
  - {name: 692-675, from: 692, to: 675, length: 500 ft, per: mi, capacitance: 257 nF,
     resistance: [[0.7982], [0.3192, 0.7891], [0.2849, 0.3192, 0.7982]],
     reactance: [[0.4463], [0.0328, 0.4041], [-0.0143, 0.0328, 0.4463]]}
loads:
  - {name: load-634, bus: 634, power: [160 kW, 120 kW, 120 kW], reactive_power: [110 kvar, 90 kvar, 90 kvar],
     constant_power: true, each_phase: true}
  - {name: load-645, bus: 645, phases: b, power: 170 kW, reactive_power: 125 kvar, constant_power: true}
  - {name: load-646, bus: 646, phases: b, connection: delta, power: 230 kW, reactive_power: 132 kvar}
  - {name: load-652, bus: 652, power: 128 kW, reactive_power: 86 kvar}
  - {name: load-670, bus: 670, power: [17 kW, 66 kW, 117 kW], reactive_power: [10 kvar, 38 kvar, 68 kvar],
     constant_power: true, each_phase: true}
  - {name: load-671, bus: 671, connection: delta, power: 1155 kW, reactive_power: 660 kvar,
     constant_power: true, each_phase: true}
  - {name: load-675, bus: 675, power: [485 kW, 68 kW, 290 kW], reactive_power: [190 kvar, 60 kvar, 212 kvar],
     constant_power: true, each_phase: true}
  - {name: load-692, bus: 692, phases: c, connection: delta, power: 170 kW, reactive_power: 151 kvar,
     constant_current: true, each_phase: true}
  - {name: load-611, bus: 611, power: 170 kW, reactive_power: 80 kvar, constant_current: true}
  - {name: capacitor-675, bus: 675, reactive_power: -600 kvar}
  - {name: capacitor-611, bus: 611, reactive_power: -100 kvar}
generators:
  - {name: diesel, bus: 680, rating: 1.5 MVA, power: 800 kW, voltage: 1.02}
motors:
  - {name: pump, bus: 634, rating: 75 kVA}
inverters:
  - {name: battery-632, bus: 632, rating: 2 MVA, mode: gfm, setpoint: {p: 600 kW, q: 600 kvar}, battery: {capacity: 4 MWh}}
  - {name: battery-675, bus: 675, rating: 1.5 MVA, mode: gfm, neutral: true, setpoint: {p: 450 kW, q: 300 kvar},
     battery: {capacity: 3 MWh}}
  - {name: solar-634, bus: 634, rating: 300 kVA, setpoint: {p: 250 kW}, pv: {power: 260 kW}}
  - {name: solar-611, bus: 611, phases: c, rating: 150 kVA, setpoint: {p: 120 kW}, pv: {power: 125 kW}}
  - {name: solar-652, bus: 652, phases: a, rating: 100 kVA, setpoint: {p: 80 kW}, pv: {power: 85 kW}}
events:
  - {at: 1 s, open: regulator}
