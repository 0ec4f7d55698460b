format: 1
name: site
description: ''
duration: 0.2
step: 2.0e-05
seed: 0
start: steady
system: {voltage: 400.0, frequency: 50.0}
record: {every: 0.002, waveforms: false, states: false}
buses:
- {name: pcc, voltage: 400.0}
generators:
- {name: diesel, bus: pcc, connected: true, grounded: true, droop: 0.05, governor_time: 0.5, damping: 30.0,
  rating: 20000.0, power: 5000.0, voltage: 1.0, regulator: false, inertia: 2.0, resistance: 0.24, inductance: 0.005092958178940651}
lines: []
transformers: []
loads:
- name: town
  bus: pcc
  power: 20000.0
  reactive_power: 2000.0
  phases: abc
  connection: grounded
  constant_power: false
  constant_current: false
  each_phase: false
  response_time: 0.02
  profile:
  - [0.0, 1.0]
  - [0.05, 1.0]
  - [0.06, 1.1]
  connected: true
inverters:
- name: battery
  bus: pcc
  rating: 10000.0
  filter: {inductance: 0.006666666666666668, resistance: 0.055555555555555566, capacitance: 3.2399999999999995e-06,
    damping_resistance: 0.0}
  line: {inductance: 0.006666666666666668, resistance: 0.005555555555555557, core_loss: 0.0}
  sensors: {bandwidth: 0.0}
  clock_error: 0.0
  mode: gfm
  support: {kappa_v: 0.18, kappa_theta: 0.009}
  setpoint: {p: 5000.0}
  control:
    type: unified
    design_line: {inductance: 0.006666666666666668, resistance: 0.005555555555555557}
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
    damping_resistance: 1.1100294042683938
    damping_washout: 60.0
    unwinding: 1000.0
    steering: 60.0
    resonant: []
    notch: []
    limiter: circular
  current_limit: 1.5
  peak_limit: 1.05
  dc_voltage: 1000.0
  battery: {capacity: 3600000.0, power: 10000.0, soc: 0.5, min_soc: 0.0, max_soc: 1.0, efficiency: 1.0}
  dc_link: {capacitance: 0.0008, min_voltage: 0.6531972647421808, max_voltage: 1.25}
  commands: {max_kappa_v: 180.0, max_kappa_theta: 0.036, silence: 1.0, fallback_ramp: 0.1}
  black_start_ramp: 0.2
  connected: true
  phases: abc
- name: droop
  bus: pcc
  rating: 10000.0
  filter: {inductance: 0.006666666666666668, resistance: 0.055555555555555566, capacitance: 3.2399999999999995e-06,
    damping_resistance: 0.0}
  line: {inductance: 0.006666666666666668, resistance: 0.005555555555555557, core_loss: 0.0}
  sensors: {bandwidth: 0.0}
  clock_error: 0.0
  mode: gfl
  support: {kappa_v: 0.18, kappa_theta: 0.009}
  setpoint: {p: 5000.0}
  control:
    type: droop
    voltage_pi: [0.025919999999999995, 12.959999999999997]
    current_pi: [66.66666666666669, 100000.00000000001]
    current_feedforward: 0.9
    voltage_feedforward: 0.0
    damping_resistance: 0.0
    damping_washout: 60.0
    limiter: circular
    p_droop: 0.0003141592653589793
    q_droop: 0.0012
    power_filter: 31.41
  current_limit: 1.5
  peak_limit: 1.05
  dc_voltage: 1000.0
  commands: {max_kappa_v: 180.0, max_kappa_theta: 9.0, silence: 1.0, fallback_ramp: 0.1}
  black_start_ramp: 0.2
  connected: true
  phases: abc
- name: pll
  bus: pcc
  rating: 10000.0
  filter: {inductance: 0.006666666666666668, resistance: 0.055555555555555566, capacitance: 3.2399999999999995e-06,
    damping_resistance: 0.0}
  line: {inductance: 0.006666666666666668, resistance: 0.005555555555555557, core_loss: 0.0}
  sensors: {bandwidth: 0.0}
  clock_error: 0.0
  mode: gfl
  support: {kappa_v: 0.18, kappa_theta: 0.009}
  setpoint: {p: 3000.0}
  control:
    type: pll
    pll_bandwidth: 10.0
    pll_damping: 0.707
    current_pi: [20.943951023931955, 2094.3951023931954]
    voltage_feedforward: 1.0
    limiter: circular
  current_limit: 1.5
  peak_limit: 1.05
  dc_voltage: 1000.0
  commands: {max_kappa_v: 180.0, max_kappa_theta: 9.0, silence: 1.0, fallback_ramp: 0.1}
  black_start_ramp: 0.2
  connected: true
  phases: abc
secondary:
  policy: dapi
  period: 0.05
  parameters:
    k: 0.5
    graph:
    - [battery, droop]
  timeout: 10.0
communication:
  delay: 0.0
  jitter: 0.0
  distribution: uniform
  loss: 0.0
  reorder: 0.0
  duplicate: 0.0
  outages: []
  tamper: []
  links: []
  partitions: []
events: []
