"""An endpoint of the fast link, as kernels drive it.

The two endpoints take turns. The plant posts how many samples it has written, and each agent
process posts the same number once it has answered them all. Through shared memory a post is a
counter. Over TCP it is a frame with that process's sample buffers; see `docs/fast-link.md`.
"""

from typing import Annotated

import numpy as np

from kappagrid.compiler.jit import (
    Arrays,
    Indices,
    Integers,
    KernelRecord,
    Records,
    address,
    address_of,
    call,
    inline,
    kernel,
    records,
    routine,
    system,
)

from .buffers import SLOTS, SampleBuffers

_MAGIC = int.from_bytes(b"KGF2", "little")
HEADER_WORDS = 2
NO_SOCKET = -1
PATIENCE_MS = 20
"""How long a kernel sleeps on a peer before it returns, so that Python can serve messages."""
SPIN_US = 10_000
"""How long a waiter keeps offering its core to others before it sleeps. It must outlast a wake-up,
which can take a millisecond in a virtual machine; otherwise one sleep makes the peer sleep too."""
_YIELDS_PER_LOOK = 16
_LOOKS = 40_000
"""How often the plant looks at a counter on another core before it yields: some 20 µs."""
_SLEEPER, _CORE = 8, 16
"""The words after a counter: what a sleeper last saw of it, and the core that its writer is on."""
_RESTING = 1 << 56
CLOSED, GARBLED = 1, 2


class Peer(KernelRecord):
    resting: bool  # it has announced a pause, or was late, so a waiter sleeps at once
    spinning_since: int
    is_agent: bool
    fault: int  # 0, CLOSED or GARBLED
    socket: int
    our_counter: int  # addresses in shared memory
    its_counter: int
    posted: int
    received: int
    first_port: int  # its inverters are ports[first_port : first_port + ports]
    ports: int
    buffer: int  # where its two frames start in `frames`
    bytes_in: int  # bytes of the incoming frame so far


class EndpointCode(KernelRecord):
    """The addresses of two kernels, and the answer of the second."""

    post: int
    wait_for_peers: int
    is_complete: bool


class Endpoint(Arrays):
    peers: Records[Peer]
    ports: Indices
    outgoing: Annotated[Integers, 2]
    incoming: Annotated[Integers, 2]
    dc_voltages: Annotated[Integers, 2]
    """The sample buffers as 64-bit words, a row for each inverter."""
    frames: Integers
    """Two words of scratch, then an incoming and an outgoing frame for each peer."""
    code: Records[EndpointCode]


def make_endpoint(buffers: SampleBuffers, groups: list[list[int]], at_plant: bool) -> Endpoint:
    """An endpoint with a peer for each group of ports."""
    samples, replies, dc_voltages = (
        array.view(np.uint8).reshape(len(array), SLOTS * array.itemsize).view(np.int64)
        for array in buffers
    )
    sizes = np.array([len(group) for group in groups], int)
    words = 2 * HEADER_WORDS + sizes * (samples.shape[1] + replies.shape[1] + 2 * SLOTS)
    peers = records(len(groups), Peer)
    peers["socket"], peers["ports"], peers["is_agent"] = NO_SOCKET, sizes, at_plant
    peers["first_port"] = np.cumsum(sizes) - sizes
    peers["buffer"] = 2 + np.cumsum(words) - words
    ports = np.array([port for group in groups for port in group], np.uint32)
    outgoing, incoming = (samples, replies) if at_plant else (replies, samples)
    frames, code = np.zeros(2 + words.sum(), np.int64), records(1, EndpointCode)
    code["post"], code["wait_for_peers"] = address_of(post_count), address_of(wait_for_counts)
    return Endpoint(peers, ports, outgoing, incoming, dc_voltages, frames, code)


@inline
def _address(endpoint: Endpoint, word: int) -> int:
    return int(address(endpoint.frames, word))


@inline
def _keep_spinning(endpoint: Endpoint, peer: Peer, yields: int) -> bool:
    """Offer the core to others, unless it is time to sleep."""
    if peer.resting:
        return False
    if yields % _YIELDS_PER_LOOK == _YIELDS_PER_LOOK - 1:
        now = system.microseconds(_address(endpoint, 0))
        if yields < _YIELDS_PER_LOOK:
            peer.spinning_since = now
        elif not 0 <= now - peer.spinning_since < SPIN_US:
            return False
    system.give_way()
    return True


@inline
def _header(peer: Peer) -> int:
    return int(_MAGIC | peer.ports << 32)


@routine
def _send_frame(endpoint: Endpoint, peer: Peer, count: int, resting: int) -> None:
    start = peer.buffer + HEADER_WORDS + peer.ports * (endpoint.incoming.shape[1] + SLOTS)
    endpoint.frames[start] = _header(peer) | resting * _RESTING
    endpoint.frames[start + 1] = count
    at = start + HEADER_WORDS
    for n in range(peer.first_port, peer.first_port + peer.ports):
        for word in range(endpoint.outgoing.shape[1]):
            endpoint.frames[at] = endpoint.outgoing[endpoint.ports[n], word]
            at += 1
        for word in range(SLOTS if peer.is_agent else 0):
            endpoint.frames[at] = endpoint.dc_voltages[endpoint.ports[n], word]
            at += 1
    done, size, refusals = 0, 8 * (at - start), 0
    while done < size:
        sent = system.send(peer.socket, _address(endpoint, start) + done, size - done, 0)
        done = done + max(sent, 0)
        refusals = 0 if sent > 0 else refusals + 1
        if refusals > 100:
            peer.fault = CLOSED
            return
        if refusals:
            system.poll(_address(endpoint, 0), peer.socket, system.WRITABLE, PATIENCE_MS)


@routine
def _receive_frame(endpoint: Endpoint, peer: Peer, least: int, most: int) -> None:
    """Take a frame, if one comes in time. Its count must lie from `least` to `most`."""
    voltages = 0 if peer.is_agent else SLOTS
    size = 8 * (HEADER_WORDS + peer.ports * (endpoint.incoming.shape[1] + voltages))
    yields = 0
    readable = False
    while peer.bytes_in < size:
        got = system.receive(
            peer.socket, _address(endpoint, peer.buffer) + peer.bytes_in, size - peer.bytes_in, 0
        )
        if got > 0:
            peer.bytes_in, readable = peer.bytes_in + got, False
        elif got == 0 or readable:
            peer.fault = CLOSED
            return
        elif not _keep_spinning(endpoint, peer, yields):
            readable = system.poll(_address(endpoint, 0), peer.socket, system.READABLE, PATIENCE_MS)
            if not readable:
                peer.resting = True
                return
        yields += 1
    header = endpoint.frames[peer.buffer]
    count = endpoint.frames[peer.buffer + 1]
    peer.bytes_in, peer.resting = 0, header & _RESTING != 0
    if header & ~_RESTING != _header(peer) or not least <= count <= most:
        peer.fault = GARBLED
        return
    at = peer.buffer + HEADER_WORDS
    for n in range(peer.first_port, peer.first_port + peer.ports):
        for word in range(endpoint.incoming.shape[1]):
            endpoint.incoming[endpoint.ports[n], word] = endpoint.frames[at]
            at += 1
        for word in range(voltages):
            endpoint.dc_voltages[endpoint.ports[n], word] = endpoint.frames[at]
            at += 1
    peer.received = count


@inline
def _watch_counter(endpoint: Endpoint, peer: Peer, least: int, most: int, looks: int) -> None:
    """The counter holds twice the count, plus 1 if its writer is about to rest."""
    seen, yields = system.load(peer.its_counter), 0
    while seen >> 1 < least and looks > 0:
        seen, looks = system.load(peer.its_counter), looks - 1
    while seen >> 1 < least and _keep_spinning(endpoint, peer, yields):
        seen, yields = system.load(peer.its_counter), yields + 1
    if seen >> 1 < least:
        system.raise_to(peer.its_counter + _SLEEPER, seen + 1)
        system.sleep_on(peer.its_counter, seen, _address(endpoint, 0), PATIENCE_MS)
        seen = system.load(peer.its_counter)
    peer.resting = seen >> 1 < least or seen & 1 != 0
    if seen >> 1 > most:
        peer.fault = GARBLED
    elif seen >> 1 >= least:
        peer.received = seen >> 1


@kernel
def post_count(endpoint: Endpoint, count: int, resting: int) -> None:
    last_counter, here = 0, system.core()
    for n in range(len(endpoint.peers)):
        peer = endpoint.peers[n]
        if peer.posted == count:
            continue
        peer.posted = count
        if peer.socket != NO_SOCKET:
            _send_frame(endpoint, peer, count, resting)
        elif peer.our_counter != last_counter:
            last_counter = peer.our_counter
            if system.load(last_counter + _CORE) != here:
                system.exchange(last_counter + _CORE, here)
            before = system.exchange(last_counter, 2 * count + resting)
            if system.load(last_counter + _SLEEPER) > before:
                system.wake(last_counter)


@kernel
def wait_for_counts(endpoint: Endpoint, least: int, most: int) -> None:
    """The plant yields to the agents on its own core first.

    For the others it then keeps the core, as a yield would run its own agents again for nothing.
    """
    here, endpoint.code[0].is_complete = system.core(), False
    for elsewhere in (False, True):
        for n in range(len(endpoint.peers)):
            peer = endpoint.peers[n]
            if peer.received < least and not peer.fault:
                if peer.socket != NO_SOCKET:
                    _receive_frame(endpoint, peer, least, most)
                elif (
                    peer.is_agent
                    and not elsewhere
                    and system.load(peer.its_counter + _CORE) != here
                ):
                    continue
                else:
                    _watch_counter(endpoint, peer, least, most, _LOOKS * elsewhere)
            if peer.received < least or peer.fault:
                return
    endpoint.code[0].is_complete = True


@inline
def post(endpoint: Endpoint, count: int, resting: bool) -> None:
    """Tell every peer that `count` samples are written, or answered.

    `resting` says that the next post will take a while, so that they can sleep at once.
    """
    call(endpoint.code[0].post, (endpoint, count, int(resting)))


@inline
def wait_for_peers(endpoint: Endpoint, least: int, most: int) -> bool:
    """Wait until every peer has posted a count from `least` to `most`, but not for long."""
    call(endpoint.code[0].wait_for_peers, (endpoint, least, most))
    return bool(endpoint.code[0].is_complete)


@kernel
def handshake(endpoint: Endpoint, posted: int, awaited: int) -> bool:
    """The first turn, from Python: post one count unless it is 0, and wait for the other."""
    if posted:
        post(endpoint, posted, True)
    return wait_for_peers(endpoint, awaited, awaited)
