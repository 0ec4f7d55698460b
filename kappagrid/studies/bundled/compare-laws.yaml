format: 1
name: compare-laws
description: Six control laws, on the same inverter, through the same five disturbances.
scenario: law-bench
compare: inv
vary:
  disturbance:
    islanding: {events: [{at: 0.1 s, open: grid}]}
    fault: {events: [{at: 0.1 s, fault: pcc, resistance: 0.08 ohm, duration: 120 ms}]}
    phase jump: {events: [{at: 0.1 s, set: grid, phase_jump: -30 deg}]}
    frequency ramp: {events: [{at: 0.1 s, set: grid, frequency: 59.75 Hz, ramp: 250 ms}]}
    weakening grid: {events: [{at: 0.1 s, open: strong}]}
  law:
    # The droops of the others are 1 % and 3 % by default. κθ = S/(V²·ω0·1 %) matches the first,
    # and the default κv matches the second.
    unified:
      inverters.inv.control.type: unified
      inverters.inv.mode: gfm
      inverters.inv.support.kappa_theta: 0.11513
    droop: {inverters.inv.control.type: droop}
    pll: {inverters.inv.control.type: pll}
    vsm: {inverters.inv.control.type: vsm}
    dvoc: {inverters.inv.control.type: dvoc}
    matching: {inverters.inv.control.type: matching}
