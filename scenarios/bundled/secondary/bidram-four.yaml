format: 2
name: bidram-four
description: Bidram's four droop units follow one leader back to nominal, along a directed chain.
duration: 6 s
system: {voltage: 380 V, frequency: 50 Hz}
# The circuit is that of `four-droop`: the values of ORNL's GridKit for this system.
buses: [bus1, bus2, bus3, bus4]
lines:
  - {name: line12, from: bus1, to: bus2, resistance: 0.23 ohm, inductance: 0.3183099 mH}
  - {name: line23, from: bus2, to: bus3, resistance: 0.35 ohm, inductance: 1.8461973 mH}
  - {name: line34, from: bus3, to: bus4, resistance: 0.23 ohm, inductance: 0.3183099 mH}
loads:
  - {name: load1, bus: bus1, resistance: 3 ohm, inductance: 6.3661977 mH}
  - {name: load3, bus: bus3, resistance: 2 ohm, inductance: 3.1830989 mH}
  - {name: extra, bus: bus4, power: 5 kW, connected: false}
inverters:
  - &large
    name: inv1
    bus: bus1
    rating: 45 kVA
    filter: {inductance: 1.35 mH, resistance: 0.1 ohm, capacitance: 50 uF, damping_resistance: 0}
    line: {inductance: 0.35 mH, resistance: 0.03 ohm, core_loss: 0}
    sensors: {bandwidth: 0}
    control: &droop
      {type: droop, p_droop: 9.4e-5, q_droop: 1.3e-3, power_filter: 31.41 rad/s,
       voltage_pi: [0.1, 420], current_pi: [15, 20000], current_feedforward: 0.75,
       voltage_feedforward: 0, damping_resistance: 0}
  - {<<: *large, name: inv2, bus: bus2}
  - &small
    <<: *large
    name: inv3
    bus: bus3
    control: {<<: *droop, p_droop: 12.5e-5, q_droop: 1.5e-3, voltage_pi: [0.05, 390],
              current_pi: [10.5, 16000]}
  - {<<: *small, name: inv4, bus: bus4}
secondary:
  period: 10 ms
  agents:
    policy: leader-following
    parameters: {leaders: [inv1], frequency_gain: 8, voltage_gain: 8}
    graph: chain
    directed: true
    start: 0.6 s
communication: {delay: 5 ms}
events:
  - {at: 3.5 s, close: extra}
