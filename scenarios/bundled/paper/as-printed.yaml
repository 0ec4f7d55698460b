format: 1
name: as-printed
description: The controller as the paper prints it, without the additions, is unstable.
duration: 0.5 s
system: {voltage: 120 V, frequency: 60 Hz}
record: {every: 200 us}
buses: [pcc]
grid: {bus: pcc}
inverters:
  - {name: printed, bus: pcc, rating: 5 kVA, setpoint: {id: 10 A},
     control: {current_feedforward: false, transient_damping: false, setpoint_correction: false}}
  - {name: default, bus: pcc, rating: 5 kVA, setpoint: {id: 10 A}}
events:
  - {at: 0.05 s, set: grid, voltage: 0.9999}
