"""The agents' loop, which calls the traced code of `traced_sample.py` and `supervision.py`.

While all agents run and no ramp moves, most samples take only the law. A step here is a sample.
"""

from kappagrid.broker.fastlink.buffers import NEVER, SLOTS, Sample, SampleBuffers
from kappagrid.compiler import jit
from kappagrid.compiler.jit import Floats, Records, address, inline, kernel, routine
from kappagrid.compiler.vectors import scale

from .code_pointers import (
    AFTER,
    BEFORE,
    DC_VOLTAGES,
    MEAN,
    REPLIES,
    RETUNE,
    SAMPLES,
    STEP,
    STEP_RUNNING,
    Compiled,
    Place,
    call,
    get,
    put,
    put_vector,
    run,
)
from .slots import REFINEMENTS, SLOT


@routine
def _hand_over(place: Place, memory: Floats, sample: Sample, v_dc: float, step: int) -> None:
    """For the functions that work on one controller. The stages read the buffers themselves."""
    put_vector(place, memory, SLOT.sampled_i_l, sample.i_l)
    put_vector(place, memory, SLOT.sampled_v_c, sample.v_c)
    put_vector(place, memory, SLOT.sampled_i_g, sample.i_g)
    put(place, memory, SLOT.p_max, sample.p_max)
    put(place, memory, SLOT.p_min, sample.p_min)
    put(place, memory, SLOT.v_dc, v_dc)
    put(place, memory, SLOT.soc, sample.soc)
    put(place, memory, SLOT.step, step)


@inline
def _take_sample(place: Place, memory: Floats, buffers: SampleBuffers, step: int) -> None:
    at = place.port, step & (SLOTS - 1)
    _hand_over(place, memory, buffers.samples[at], buffers.dc_voltages[at], step)


@routine
def _start_laws(compiled: Compiled, buffers: SampleBuffers, step: int) -> None:
    memory = compiled.memory
    for n in range(len(compiled.places)):
        place = compiled.places[n]
        if get(place, memory, SLOT.restart_is_due):
            _take_sample(place, memory, buffers, step)
            call(compiled.loop[0].start, place, memory)
            call(place.measure, place, memory)
            call(place.reset, place, memory)
            for _ in range(REFINEMENTS):
                call(place.refine, place, memory)


@inline
def _are_connected(compiled: Compiled, buffers: SampleBuffers, step: int) -> bool:
    samples, slot, count = buffers.samples, step & (SLOTS - 1), 0
    for n in range(compiled.loop[0].watched):
        count += samples[compiled.ports[n], slot].connected != 0
    return bool(count == compiled.loop[0].watched)


@inline
def _before_laws(compiled: Compiled, buffers: SampleBuffers, step: int) -> None:
    loop, alarms = compiled.loop[0], run(compiled, BEFORE, step)
    loop.step = STEP if alarms & loop.alarms.stand_by else STEP_RUNNING
    if alarms & (loop.alarms.stand_by | loop.alarms.follow_ramps):
        loop.busy_until = step + SLOTS
    if alarms & loop.alarms.follow_ramps:
        run(compiled, RETUNE, step)
    if alarms & loop.alarms.order_start:
        _start_laws(compiled, buffers, step)


@inline
def _after_laws(compiled: Compiled, step: int) -> None:
    loop = compiled.loop[0]
    if run(compiled, AFTER, step) & loop.alarms.block:
        loop.busy_until = step + SLOTS
    due = float(NEVER)
    for n in range(len(compiled.places)):
        due = min(due, get(compiled.places[n], compiled.memory, SLOT.due))
    loop.due = due


@kernel
def answer_samples(compiled: Compiled, buffers: SampleBuffers, first: int, until: int) -> None:
    """Other kernels call it through `answer`."""
    loop = compiled.loop[0]
    for step in range(first, until):
        if step < loop.busy_until or not _are_connected(compiled, buffers, step):
            _before_laws(compiled, buffers, step)
        if run(compiled, loop.step, step) or step >= loop.due:
            _after_laws(compiled, step)
        if step == loop.last:  # Bring up to date what only Python reads.
            run(compiled, MEAN, step)
            for n in range(len(compiled.places)):
                _take_sample(compiled.places[n], compiled.memory, buffers, step)


@inline
def enter(
    compiled: Compiled, buffers: SampleBuffers, first: int, until: int, is_coupled: bool
) -> None:
    """Before the samples up to `until` are answered. Python may have changed anything.

    `first` is the first that shows those changes. While one kernel runs the plant too, no breaker
    is told to open, and only a DC link can disconnect an inverter.
    """
    loop = compiled.loop[0]
    loop.busy_until, loop.due, loop.last = first + SLOTS, -NEVER, until - 1
    loop.watched = loop.with_dc if is_coupled else len(compiled.ports)
    for slot in range(SLOTS):
        table = compiled.addresses[slot]
        table[SAMPLES], table[REPLIES] = (
            address(buffers.samples, slot),
            address(buffers.replies, slot),
        )
        table[DC_VOLTAGES] = address(buffers.dc_voltages, slot)


@inline
def answer(compiled: Compiled, buffers: SampleBuffers, first: int, until: int) -> None:
    """Have every agent answer the samples from `first` up to, but not including, `until`."""
    jit.call(compiled.loop[0].answer, (compiled, buffers, first, until))


@kernel
def take_over(compiled: Compiled, buffers: SampleBuffers, step: int) -> None:
    """Start the laws whose restart is due, as if the sample at `step` had lasted for ever."""
    places, memory, loop = compiled.places, compiled.memory, compiled.loop[0]
    for n in range(len(places)):
        _take_sample(places[n], memory, buffers, step)
        call(loop.set_inputs, places[n], memory)
        call(places[n].retune, places[n], memory)
    _start_laws(compiled, buffers, step)
    for n in range(len(places)):
        call(places[n].measure, places[n], memory)
        call(loop.resume, places[n], memory)


@kernel
def suppose_steady(compiled: Compiled, samples: Records[Sample], step: int) -> None:
    """Give each law its inputs as if it measured its sample for ever, in a frame along v_c.

    A law with closed forms then has its steady residual in the slot `v_star`.
    """
    memory = compiled.memory
    for n in range(len(compiled.places)):
        place, sample = compiled.places[n], samples[n]
        _hand_over(place, memory, sample, get(place, memory, SLOT.v_dc), step)
        call(compiled.loop[0].set_inputs, place, memory)
        call(place.retune, place, memory)
        put(place, memory, SLOT.v_filtered, abs(sample.v_c))
        put_vector(place, memory, SLOT.frame, scale(1.0 / abs(sample.v_c), sample.v_c))
        put(place, memory, SLOT.saturated, 0.0)
        call(place.measure, place, memory)
        call(place.residual, place, memory)
