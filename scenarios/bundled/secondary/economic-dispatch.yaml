format: 2
name: economic-dispatch
description: Least-cost set-points, with just enough support to survive losing the grid.
duration: 10 s
system: {voltage: 120 V, frequency: 60 Hz}
buses: [pcc]
loads:
  - {name: base, bus: pcc, power: 6 kW}
  - {name: extra, bus: pcc, power: 3 kW, connected: false}
grid: {bus: pcc, resistance: 20 mohm, inductance: 0.5 mH}
inverters:
  - {name: solar, bus: pcc, rating: 5 kVA, pv: {power: 3 kW}}
  - {name: battery, bus: pcc, rating: 5 kVA, battery: {capacity: 10 kWh, soc: 70 %}}
  - {name: fuel-cell, bus: pcc, rating: 5 kVA}
secondary:
  policy: economic
  parameters: {costs: {solar: 0, battery: 0.25, fuel-cell: 0.4}, grid_price: 0.2}
communication: {delay: 20 ms}
events:
  - {at: 3.3 s, open: grid}
  - {at: 6.3 s, close: extra}
