duration: 0.2 s
system: {voltage: 400 V, frequency: 50 Hz}
record: {every: 2 ms}
buses: [pcc]
generators: [{name: diesel, bus: pcc, rating: 20 kVA, power: 5 kW}]
loads: [{name: town, bus: pcc, power: 20 kW, reactive_power: 2 kvar, profile: town.csv}]
inverters:
  - {name: battery, bus: pcc, rating: 10 kVA, mode: gfm, setpoint: {p: 5 kW}, battery: {capacity: 1 kWh}}
  - {name: droop, bus: pcc, rating: 10 kVA, control: {type: droop}, setpoint: {p: 5 kW}}
  - {name: pll, bus: pcc, rating: 10 kVA, control: {type: pll}, setpoint: {p: 3 kW}}
secondary: {policy: dapi, period: 50 ms, parameters: {k: 0.5, graph: [[battery, droop]]}}
