format: 1
name: off-grid-transitions
description: Three grid-forming inverters share a doubling load; two turn grid-following; the last becomes a voltage source.
duration: 10 s
system: {voltage: 120 V, frequency: 60 Hz}
buses: [pcc]
loads:
  - {name: base, bus: pcc, resistance: 4.4 ohm}
  - {name: extra, bus: pcc, resistance: 4.4 ohm, connected: false}
inverters:
  - {name: inv1, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {id: 5 A, iq: 0 A},
     support: {kappa_v: 0.592, kappa_theta: 0.033}}
  - {name: inv2, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {id: 7.5 A, iq: 0 A},
     support: {kappa_v: 1.0, kappa_theta: 0.0495}}
  - {name: inv3, bus: pcc, rating: 5 kVA, mode: gfm, setpoint: {id: 10 A, iq: 0 A},
     support: {kappa_v: 1.58, kappa_theta: 0.0675}}
events:
  - {at: 2 s, close: extra}
  - {at: 4 s, dispatch: inv2, mode: gfl, ramp: 500 ms}
  - {at: 4 s, dispatch: inv3, mode: gfl, ramp: 500 ms}
  - {at: 7 s, dispatch: inv1, mode: vsi, ramp: 1 s}
