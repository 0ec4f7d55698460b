format: 2
name: law-bench
description: One inverter and a load behind two lines, on which the study compare-laws tries each law.
duration: 3 s
system: {voltage: 480 V, frequency: 60 Hz}
record: {every: 200 us}
buses: [pcc, utility]
grid: {bus: utility}
lines:
  # X/R is 6. On 100 kVA the short-circuit ratio is 10 with both lines, and 1.5 with `weak` alone.
  - {name: strong, from: utility, to: pcc, resistance: 44.56 mohm, inductance: 0.7092 mH}
  - {name: weak, from: utility, to: pcc, resistance: 252.5 mohm, inductance: 4.019 mH}
loads:
  - {name: town, bus: pcc, power: 80 kW, reactive_power: 15 kvar}
inverters:
  - {name: inv, bus: pcc, rating: 100 kVA, setpoint: {p: 50 kW}, current_limit: 1.5, protection: {}}
