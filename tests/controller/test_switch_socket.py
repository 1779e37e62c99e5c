"""A switch's socket, shared between Treecast and the framework."""

import random
import socket
import struct
from contextlib import suppress

import eventlet
import pytest
from eventlet.green import socket as green

from treecast.controller.runtime.switch_socket import SwitchSocket

KEPT, PASSED = 21, 2


def message(kind, size=8):
    return struct.pack("!BBHI", 4, kind, size, 0).ljust(size, b"x")


@pytest.fixture
def ends():
    near, switch = green.socketpair()
    shared, kept = SwitchSocket(near), []
    shared.keep = lambda data: data[1] == KEPT and not kept.append(data)
    with eventlet.Timeout(60), switch:
        yield shared, switch, kept
    shared.close()


def read(channel, size):
    data = bytearray()
    while len(data) < size and (part := channel.recv(size - len(data))):
        data += part
    return data


@pytest.mark.parametrize("piece", [1, 7, 1000])
def test_messages_are_shared_out_however_they_are_cut(ends, piece):
    shared, switch, kept = ends
    data = message(KEPT, 30) + message(PASSED, 20) + message(KEPT) + message(PASSED)
    for start in range(0, len(data), piece):
        switch.sendall(data[start : start + piece])
        eventlet.sleep(0)
    assert read(shared, 28) == message(PASSED, 20) + message(PASSED)
    assert kept == [message(KEPT, 30), message(KEPT)]


def test_a_slow_switch_gets_everything_in_order(ends):
    shared, switch, _ = ends
    parts = [bytes([number]) * 100_000 for number in range(30)]
    for part in parts:
        shared.send_soon(part)
    eventlet.spawn_n(shared.sendall, b"the framework's")
    whole = b"".join(parts) + b"the framework's"
    assert read(switch, len(whole)) == whole


def test_a_slow_framework_holds_the_switch_back_and_loses_nothing(ends):
    shared, switch, _ = ends
    data = message(PASSED, 50_000) * 100
    sending = eventlet.spawn(switch.sendall, data)
    for _ in range(1000):
        eventlet.sleep(0)
    assert not sending.dead
    assert read(shared, len(data)) == data


def test_an_impossible_length_ends_the_connection(ends):
    shared, switch, _ = ends
    switch.sendall(message(PASSED, 3))
    assert shared.recv(8) == switch.recv(8) == b""


def test_the_framework_reads_what_came_before_the_end(ends):
    shared, switch, _ = ends
    switch.sendall(message(PASSED))
    switch.shutdown(socket.SHUT_WR)
    assert read(shared, 100) == message(PASSED)
    shared.send_soon(b"too late")
    assert switch.recv(8) == b""


@pytest.mark.parametrize("seed", range(20))
def test_any_bytes_cut_anywhere_give_the_whole_messages_before_the_first_fault(ends, seed):
    (shared, switch, kept), dice = ends, random.Random(seed)
    sent = [message(dice.choice([KEPT, PASSED]), dice.randrange(8, 3000)) for _ in range(20)]
    data = b"".join(sent) + message(KEPT, dice.randrange(8)) + dice.randbytes(100)
    with suppress(OSError):  # it hangs up at the fault
        while data:
            switch.sendall(data[: (size := dice.randrange(1, 2000))])
            data = data[size:]
            eventlet.sleep(0)
    assert read(shared, 10**6) == b"".join(each for each in sent if each[1] == PASSED)
    assert kept == [each for each in sent if each[1] == KEPT]
