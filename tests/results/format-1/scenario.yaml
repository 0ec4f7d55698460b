format: 1
name: format-1
description: ''
duration: 0.02
step: 2.0e-05
seed: 0
start: steady
system: {voltage: 400.0, frequency: 50.0}
record: {every: 0.001, waveforms: false}
buses:
- {name: pcc, voltage: 400.0}
grid:
  name: grid
  bus: pcc
  connected: true
  grounded: true
  droop: 0.05
  governor_time: 0.5
  damping: 30.0
  resistance: 0.0
  inductance: 0.0
  voltage: 1.0
  frequency: 50.0
  harmonics: {}
generators: []
lines: []
transformers: []
loads:
- {name: load, bus: pcc, resistance: 16.0, phases: abc, connection: grounded, constant_power: false, response_time: 0.02,
  connected: true}
inverters:
- name: inv
  bus: pcc
  rating: 5000.0
  filter: {inductance: 0.013333333333333336, resistance: 0.11111111111111113, capacitance: 1.6199999999999997e-06}
  line: {inductance: 0.013333333333333336, resistance: 0.011111111111111113}
  mode: gfm
  support: {kappa_v: 0.09, kappa_theta: 0.0045}
  setpoint: {p: 2000.0}
  control:
    type: unified
    design_line: {inductance: 0.013333333333333336, resistance: 0.011111111111111113}
    inertia_bandwidth: 10.0
    inertia_damping: 5.0
    d_bandwidth: 600.0
    q_bandwidth: 600.0
    lead: 0.27
    voltage_zero: 200.0
    angle_zero: 8.0
    passband_edge: 100.0
    frequency_filter: 100.0
    shaping_filter: 1000.0
    shaping: diagonal
    current_feedforward: true
    transient_damping: true
    setpoint_correction: true
    damping_resistance: 2.2200588085367876
    damping_washout: 60.0
    resonant: []
    notch: []
  current_limit: 1.5
  dc_voltage: 1000.0
  commands: {max_kappa_v: 90.0, max_kappa_theta: 4.5, silence: 1.0, fallback_ramp: 0.1}
  black_start_ramp: 0.2
  connected: true
secondary:
  period: 0.1
  parameters: {}
  timeout: 10.0
communication:
  delay: 0.0
  jitter: 0.0
  distribution: uniform
  loss: 0.0
  reorder: 0.0
  duplicate: 0.0
  outages: []
  links: []
  partitions: []
events: []
