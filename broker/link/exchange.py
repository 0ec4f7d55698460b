"""One end of the fast link, as kernels drive it.

The two ends take turns. The plant posts how many samples it has written, and each seat (one agent
process) posts the same number once it has answered them all. Through shared memory a post is a
counter. Over TCP it is a frame that carries the seat's slots of the wire; see `docs/protocols.md`.
"""

from typing import NamedTuple

import numpy as np

from kappagrid.jit import Array, Record, inline, kernel, record, records, routine

from . import system
from .wire import SLOTS, Wire

FRAME_MAGIC = int.from_bytes(b"KGF1", "little")
HEADER_WORDS = 2
NO_SOCKET = -1
PATIENCE_MS = 20
"""How long a kernel sleeps on a peer before it returns, so that its process can look around."""
YIELDS = 400
"""How often a waiter offers its core to others before it sleeps."""
CLOSED, GARBLED = 1, 2

PEER = record(
    active=bool,
    fault=int,  # 0, CLOSED or GARBLED
    socket=int,
    own_counter=int,  # addresses in shared memory; the next word holds what a sleeper last saw
    its_counter=int,
    posted=int,
    heard=int,
    first_port=int,  # its inverters are ports[first_port : first_port + ports]
    ports=int,
    buffer=int,  # where its two frames start in `frames`
    received=int,  # bytes of the incoming frame so far
)


class End(NamedTuple):
    peers: Array
    ports: Array
    outgoing: Array
    incoming: Array
    """The wire's two arrays as words, a row for each inverter."""
    frames: Array
    """Two words of scratch, then an incoming and an outgoing frame for each peer."""


def make_end(wire: Wire, groups: list[list[int]], at_plant: bool) -> End:
    """An end with an inactive peer for each group of ports."""
    samples, replies = (
        array.view(np.uint8).reshape(len(array), SLOTS * array.itemsize).view(np.int64) for array in wire
    )
    sizes = np.array([len(group) for group in groups], int)
    words = 2 * HEADER_WORDS + sizes * (samples.shape[1] + replies.shape[1])
    peers = records(len(groups), PEER)
    peers["socket"], peers["ports"] = NO_SOCKET, sizes
    peers["first_port"], peers["buffer"] = np.cumsum(sizes) - sizes, 2 + np.cumsum(words) - words
    ports = np.array([port for group in groups for port in group], np.uint32)
    outgoing, incoming = (samples, replies) if at_plant else (replies, samples)
    return End(peers, ports, outgoing, incoming, np.zeros(2 + words.sum(), np.int64))


@inline
def _address(end: End, word: int) -> int:
    return int(np.int64(end.frames.ctypes.data) + 8 * word)


@routine
def _send_frame(end: End, peer: Record, count: int) -> None:
    start = peer.buffer + HEADER_WORDS + peer.ports * end.incoming.shape[1]
    end.frames[start], end.frames[start + 1] = FRAME_MAGIC | peer.ports << 32, count
    at = start + HEADER_WORDS
    for n in range(peer.first_port, peer.first_port + peer.ports):
        for word in range(end.outgoing.shape[1]):
            end.frames[at] = end.outgoing[end.ports[n], word]
            at += 1
    done, size, refusals = 0, 8 * (at - start), 0
    while done < size:
        sent = system.send(peer.socket, _address(end, start) + done, size - done, 0)
        done, refusals = done + max(sent, 0), 0 if sent > 0 else refusals + 1
        if refusals > 100:
            peer.fault = CLOSED
            return
        if refusals:
            system.poll(_address(end, 0), peer.socket, system.WRITABLE, PATIENCE_MS)


@routine
def _receive_frame(end: End, peer: Record, least: int, most: int) -> None:
    """Take a frame, if one comes in time. Its count must lie from `least` to `most`."""
    size, waits = 8 * (HEADER_WORDS + peer.ports * end.incoming.shape[1]), 0
    while peer.received < size:
        got = system.receive(peer.socket, _address(end, peer.buffer) + peer.received, size - peer.received, 0)
        if got > 0:
            peer.received, waits = peer.received + got, 0
        elif got == 0 or waits > YIELDS:
            peer.fault = CLOSED
            return
        elif (waits := waits + 1) <= YIELDS:
            system.give_way()
            if waits == YIELDS:
                if not system.poll(_address(end, 0), peer.socket, system.READABLE, PATIENCE_MS):
                    return
                waits += 1
    peer.received, count = 0, end.frames[peer.buffer + 1]
    if end.frames[peer.buffer] != FRAME_MAGIC | peer.ports << 32 or not least <= count <= most:
        peer.fault = GARBLED
        return
    at = peer.buffer + HEADER_WORDS
    for n in range(peer.first_port, peer.first_port + peer.ports):
        for word in range(end.incoming.shape[1]):
            end.incoming[end.ports[n], word] = end.frames[at]
            at += 1
    peer.heard = count


@inline
def _watch_counter(end: End, peer: Record, least: int, most: int) -> None:
    seen = system.load(peer.its_counter)
    for _ in range(YIELDS):
        if seen >= least:
            break
        system.give_way()
        seen = system.load(peer.its_counter)
    if seen < least:
        system.raise_to(peer.its_counter + 8, seen + 1)
        system.sleep_on(peer.its_counter, seen, _address(end, 0), PATIENCE_MS)
        seen = system.load(peer.its_counter)
    if seen > most:
        peer.fault = GARBLED
    elif seen >= least:
        peer.heard = seen


@inline
def post(end: End, count: int) -> None:
    """Tell every peer that `count` samples are written, or answered."""
    last_counter = 0
    for n in range(len(end.peers)):
        peer = end.peers[n]
        if not peer.active or peer.posted == count:
            continue
        peer.posted = count
        if peer.socket != NO_SOCKET:
            _send_frame(end, peer, count)
        elif peer.own_counter != last_counter:
            last_counter = peer.own_counter
            before = system.exchange(last_counter, count)
            if system.load(last_counter + 8) > before:
                system.wake(last_counter)


@inline
def hear(end: End, least: int, most: int) -> bool:
    """Wait until every peer has posted a count from `least` to `most`, but not for long."""
    for n in range(len(end.peers)):
        peer = end.peers[n]
        if peer.active and peer.heard < least and not peer.fault:
            if peer.socket != NO_SOCKET:
                _receive_frame(end, peer, least, most)
            else:
                _watch_counter(end, peer, least, most)
        if peer.active and (peer.heard < least or peer.fault):
            return False
    return True


@kernel
def greet(end: End, posted: int, awaited: int) -> bool:
    """The first turn, from Python: post one count unless it is 0, and wait for the other."""
    if posted:
        post(end, posted)
    return hear(end, awaited, awaited)
