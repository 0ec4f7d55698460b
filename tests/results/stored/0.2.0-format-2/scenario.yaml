format: 2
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
- name: diesel
  bus: pcc
  connected: true
  grounded: true
  droop: 0.05
  governor_time: 0.5
  damping: 0.0
  rating: 20000.0
  power: 5000.0
  voltage: 1.0
  min_power: 0.0
  max_power: 20000.0
  regulator: {droop: 0.02, gain: 25.0, integral_time: 0.4, max_field: 6.0, max_reactive_power: 0.75, min_reactive_power: -0.3}
  windings: {d_reactance: 1.8, q_reactance: 1.0, transient_reactance: 0.25, leakage_reactance: 0.09999999999999998,
    transient_time: 2.0, d_subtransient_time: 0.03, q_subtransient_time: 0.08}
  inertia: 2.0
  resistance: 0.24
  inductance: 0.0038197186342054878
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
  filter: {inductance: 0.006620845632622846, resistance: 0.055555555555555566, capacitance: 9.94718394324346e-06,
    damping_resistance: 4.8326375784774385}
  line: {inductance: 0.0030557749073643905, resistance: 0.096, core_loss: 0.003}
  sensors: {bandwidth: 49999.99999999999}
  clock_error: 0.0
  mode: gfm
  support: {kappa_v: 2.0833333333333335, kappa_theta: 0.010799999999999999}
  setpoint: {p: 5000.0}
  control:
    type: unified
    design_line: {inductance: 0.0030557749073643905, resistance: 0.096}
    inertia_bandwidth: 8.333333333333332
    inertia_damping: 5.0
    d_bandwidth: 500.0
    q_bandwidth: 500.0
    lead: 0.27
    voltage_zero: 166.50441064025904
    angle_zero: 6.666666666666667
    passband_edge: 83.33333333333334
    frequency_filter: 83.33333333333334
    shaping_filter: 833.3333333333334
    shaping: triangular
    current_feedforward: true
    transient_damping: true
    setpoint_correction: true
    damping_resistance: 0.5088
    damping_washout: 50.26548245743669
    unwinding: 832.5220532012952
    steering: 50.26548245743669
    resonant: []
    notch: []
    limiter: circular
  current_limit: 1.5
  peak_limit: 1.05
  dc_voltage: 1000.0
  battery: {capacity: 3600000.0, power: 10000.0, soc: 0.5, min_soc: 0.0, max_soc: 1.0, efficiency: 0.97}
  dc_link: {capacitance: 0.0008, min_voltage: 0.6531972647421808, max_voltage: 1.25}
  commands: {max_kappa_v: 2083.3333333333335, max_kappa_theta: 0.043199999999999995, silence: 1.0, fallback_ramp: 0.1}
  black_start_ramp: 0.2
  connected: true
  phases: abc
- name: droop
  bus: pcc
  rating: 10000.0
  filter: {inductance: 0.006620845632622846, resistance: 0.055555555555555566, capacitance: 9.94718394324346e-06,
    damping_resistance: 4.8326375784774385}
  line: {inductance: 0.0030557749073643905, resistance: 0.096, core_loss: 0.003}
  sensors: {bandwidth: 49999.99999999999}
  clock_error: 0.0
  mode: gfl
  support: {kappa_v: 2.0833333333333335, kappa_theta: 0.010799999999999999}
  setpoint: {p: 5000.0}
  control:
    type: droop
    voltage_pi: [0.025, 3.3379421944391554]
    current_pi: [64.0, 2312.212193042088]
    current_feedforward: 1.0
    voltage_feedforward: 0.72
    damping_resistance: 1.44
    damping_washout: 21.991148575128555
    limiter: circular
    p_droop: 0.0003141592653589793
    q_droop: 0.0012
    power_filter: 157.07963267948966
  current_limit: 1.5
  peak_limit: 1.05
  dc_voltage: 1000.0
  commands: {max_kappa_v: 2083.3333333333335, max_kappa_theta: 10.799999999999999, silence: 1.0, fallback_ramp: 0.1}
  black_start_ramp: 0.2
  connected: true
  phases: abc
- name: pll
  bus: pcc
  rating: 10000.0
  filter: {inductance: 0.006620845632622846, resistance: 0.055555555555555566, capacitance: 9.94718394324346e-06,
    damping_resistance: 4.8326375784774385}
  line: {inductance: 0.0030557749073643905, resistance: 0.096, core_loss: 0.003}
  sensors: {bandwidth: 49999.99999999999}
  clock_error: 0.0
  mode: gfl
  support: {kappa_v: 2.0833333333333335, kappa_theta: 0.010799999999999999}
  setpoint: {p: 3000.0}
  control:
    type: pll
    pll_bandwidth: 10.0
    pll_damping: 0.707
    current_pi: [21.76, 1759.291886010284]
    voltage_feedforward: 0.6
    limiter: circular
  current_limit: 1.5
  peak_limit: 1.05
  dc_voltage: 1000.0
  commands: {max_kappa_v: 2083.3333333333335, max_kappa_theta: 10.799999999999999, silence: 1.0, fallback_ramp: 0.1}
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
  trace: {file: table-a3f2a39890a5c0aa.parquet, unit: s, time: time}
  loss: 0.0
  reorder: 0.0
  duplicate: 0.0
  outages: []
  tamper: []
  links: []
  partitions: []
events: []
