format: 1
name: transition-speed
description: The same change of mode as a step, and ramped over 0.2 and 1 s.
duration: 4 s
system: {voltage: 120 V, frequency: 60 Hz}
# Three copies of off-grid-transitions, after its load has doubled.
buses: [step, fast, slow]
loads:
  - {name: step-load, bus: step, resistance: 2.2 ohm}
  - {name: fast-load, bus: fast, resistance: 2.2 ohm}
  - {name: slow-load, bus: slow, resistance: 2.2 ohm}
inverters:
  - &one {name: step1, bus: step, rating: 5 kVA, mode: gfm, setpoint: {id: 5 A},
          support: {kappa_v: 0.592, kappa_theta: 0.033}}
  - &two {name: step2, bus: step, rating: 5 kVA, mode: gfm, setpoint: {id: 7.5 A},
          support: {kappa_v: 1.0, kappa_theta: 0.0495}}
  - &three {name: step3, bus: step, rating: 5 kVA, mode: gfm, setpoint: {id: 10 A},
            support: {kappa_v: 1.58, kappa_theta: 0.0675}}
  - {<<: *one, name: fast1, bus: fast}
  - {<<: *two, name: fast2, bus: fast}
  - {<<: *three, name: fast3, bus: fast}
  - {<<: *one, name: slow1, bus: slow}
  - {<<: *two, name: slow2, bus: slow}
  - {<<: *three, name: slow3, bus: slow}
events:
  - {at: 0.5 s, dispatch: step2, mode: gfl, ramp: 0 s}
  - {at: 0.5 s, dispatch: step3, mode: gfl, ramp: 0 s}
  - {at: 0.5 s, dispatch: fast2, mode: gfl, ramp: 0.2 s}
  - {at: 0.5 s, dispatch: fast3, mode: gfl, ramp: 0.2 s}
  - {at: 0.5 s, dispatch: slow2, mode: gfl, ramp: 1 s}
  - {at: 0.5 s, dispatch: slow3, mode: gfl, ramp: 1 s}
