format: 2
name: passing-cloud
description: A cloud shades the PV unit of an island, and the battery makes up for it.
duration: 10 s
system: {voltage: 120 V, frequency: 60 Hz}
buses: [pcc]
loads:
  - {name: base, bus: pcc, power: 3.5 kW, constant_power: true}
inverters:
  - {name: solar, bus: pcc, rating: 5 kVA, mode: gfl, setpoint: {p: 5 kW},
     pv: {power: 4.5 kW, profile: cloud.csv}}
  - {name: battery, bus: pcc, rating: 5 kVA, mode: gfm, battery: {capacity: 100 Wh, soc: 60 %}}
