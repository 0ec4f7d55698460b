format: 1
name: unequal-lines
description: Two islands on unequal lines; K_L misses the sharing ratios, and K_L* meets them.
duration: 5 s
system: {voltage: 120 V, frequency: 60 Hz}
buses: [diagonal, triangular]
loads:
  - {name: diagonal-base, bus: diagonal, resistance: 4.4 ohm}
  - {name: diagonal-extra, bus: diagonal, resistance: 4.4 ohm, connected: false}
  - {name: triangular-base, bus: triangular, resistance: 4.4 ohm}
  - {name: triangular-extra, bus: triangular, resistance: 4.4 ohm, connected: false}
inverters:
  - &one {name: diagonal1, bus: diagonal, rating: 5 kVA, mode: gfm, setpoint: {id: 5 A},
          support: {kappa_v: 0.592, kappa_theta: 0.033}, line: {inductance: 1 mH, resistance: 1 mohm}}
  - &two {name: diagonal2, bus: diagonal, rating: 5 kVA, mode: gfm, setpoint: {id: 7.5 A},
          support: {kappa_v: 1.0, kappa_theta: 0.0495}, line: {inductance: 1 mH, resistance: 0.377 ohm}}
  - &three {name: diagonal3, bus: diagonal, rating: 5 kVA, mode: gfm, setpoint: {id: 10 A},
            support: {kappa_v: 1.58, kappa_theta: 0.0675}, line: {inductance: 0.5 mH, resistance: 0.4 ohm}}
  - {<<: *one, name: triangular1, bus: triangular, control: {shaping: triangular}}
  - {<<: *two, name: triangular2, bus: triangular, control: {shaping: triangular}}
  - {<<: *three, name: triangular3, bus: triangular, control: {shaping: triangular}}
events:
  - {at: 0.5 s, close: diagonal-extra}
  - {at: 0.5 s, close: triangular-extra}
