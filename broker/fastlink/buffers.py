"""What the plant and an agent tell each other every sample.

The reply to sample k drives the bridge from sample k + 1 to k + 2. So the plant can take two
samples for each exchange with no approximation, and two slots, chosen by the sample's parity, are
enough. Vectors are in the stationary frame.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from kappagrid.compiler.jit import Arrays, Floats, KernelRecord, Records, records
from kappagrid.marks import Variable

SLOTS = 2
UNLIMITED = 1e30
NEVER = 2**62
"""A step that no run reaches."""
ELEMENTS = ("ov1", "ov2", "uv1", "uv2", "of1", "of2", "uf1", "uf2")
"""Those of an inverter's protection."""
HALTS = ("cessation", "law", *ELEMENTS)
CEASED, FAILED = -1, -2


class Sample(KernelRecord):
    i_l: complex
    v_c: complex
    i_g: complex
    p_max: float  # what the DC side can deliver now, W
    p_min: float  # and absorb, as a negative number
    soc: float
    connected: int  # its breaker is closed, and its DC link does not block the bridge


class Reply(KernelRecord):
    # The bridge voltage over half the nominal DC voltage.
    modulation: Annotated[
        complex, Variable("The bridge's command, which waits for one sample", "stationary")
    ]
    frame: complex  # exp(jθ)
    omega: float
    kappa_v: float
    kappa_theta: float
    running: int  # 1 runs the bridge. 0 blocks it, and so does -1 - n, for the cause HALTS[n]


class SampleBuffers(Arrays):
    samples: Annotated[Records[Sample], 2]
    replies: Annotated[Records[Reply], 2]
    dc_voltages: Annotated[Floats, 2]
    """All three are indexed [inverter, sample % SLOTS]."""


def local_buffers(inverters: int) -> SampleBuffers:
    samples = records(inverters * SLOTS, Sample).reshape(-1, SLOTS)
    replies = records(inverters * SLOTS, Reply).reshape(-1, SLOTS)
    return SampleBuffers(samples, replies, np.zeros((inverters, SLOTS)))


class Start(NamedTuple):
    """An agent's part of the steady start."""

    running: bool = False
    delta_omega: float = 0.0
    bridge_real: float = 0.0
    bridge_imag: float = 0.0
    """The bridge voltage at the first sample, before the turn that makes up for the delay."""
    curtailed: float = 0.0
    """The power by which the DC side's limit has lowered the set-point."""
    law: tuple[float, ...] = ()
    """For a law with no closed forms: its frame's lead over v_c, and then its states."""
    v_filtered: float = 0.0
    """Where |v_c| ripples, its low-passed value. `law` is then given for every law."""

    def without_defaults(self) -> tuple[Any, ...]:
        """As it is sent: the last two only where they are in use."""
        return self[: 7 if self.v_filtered else 6 if self.law else 5]
