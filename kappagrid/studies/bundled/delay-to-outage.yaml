format: 1
name: delay-to-outage
description: As delay grows to an outage, detection loses the island; support sent beforehand does not.
scenario: islanding-under-delay
vary:
  one-way delay:
    0 ms: {communication.delay: 0 ms}
    20 ms: {communication.delay: 20 ms}
    50 ms: {communication.delay: 50 ms}
    100 ms: {communication.delay: 100 ms}
    200 ms: {communication.delay: 200 ms}
    500 ms: {communication.delay: 500 ms}
    1 s: {communication.delay: 1 s}
    outage: {communication.outages: [{at: 3.5 s}]}
  strategy:
    detect-and-switch: {}
    support dispatched beforehand:
      secondary.policy: null
      events:
        - {at: 0.5 s, dispatch: inv1, mode: gfm, ramp: 100 ms}
        - {at: 0.5 s, dispatch: inv2, mode: gfm, ramp: 100 ms}
        - {at: 0.5 s, dispatch: inv3, mode: gfm, ramp: 100 ms}
        - {at: 4 s, open: grid}
