"""The transfer's protocol, over an imagined network that loses packets and keeps their order."""

import random
from collections import deque

from hypothesis import given, settings
from hypothesis import strategies as st

from treecast.testbed.agents.arq import BLOCK, Inbox, Outbox, block_count


def run(data, lost, receivers=("a", "b"), window=8, report_lost=lambda: False, delay=3):
    """``lost(receiver, number of the packet)`` says which packets never arrive."""
    outbox = Outbox(data, list(receivers), window)
    inboxes = {name: Inbox(len(data)) for name in receivers}
    in_flight = deque([None] * delay)
    for tick in range(100_000):
        if not outbox.peers:
            return outbox, inboxes
        in_flight.append(outbox.next_packet() or outbox.probe())
        if packet := in_flight.popleft():
            for name, inbox in inboxes.items():
                if not lost(name, tick - delay):
                    inbox.take(packet)
                    if not report_lost():
                        outbox.take_report(name, inbox.report(), tick)
    raise AssertionError("the transfer never ends")


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(1, 40 * BLOCK), st.floats(0, 0.6), st.integers(0, 1000))
def test_every_receiver_gets_the_data_whatever_is_lost(size, loss, seed):
    rng = random.Random(seed)
    data = rng.randbytes(size)
    _, inboxes = run(data, lambda *_: rng.random() < loss, report_lost=lambda: rng.random() < loss)
    assert all(inbox.complete and inbox.data == data for inbox in inboxes.values())


def test_nothing_is_sent_twice_without_loss():
    assert run(bytes(50 * BLOCK), lambda *_: False)[0].repairs == 0


def test_a_block_that_several_lack_is_sent_again_once():
    assert run(bytes(50 * BLOCK), lambda _, number: number == 7)[0].repairs == 1


def test_a_probe_reveals_the_loss_of_the_last_block():
    outbox, inboxes = run(b"x" * (5 * BLOCK - 1), lambda name, number: (name, number) == ("a", 4))
    assert outbox.repairs == 1 and inboxes["a"].data == b"x" * (5 * BLOCK - 1)


def test_the_slowest_receiver_holds_the_window_until_it_is_abandoned():
    outbox, inbox = Outbox(bytes(20 * BLOCK), ["quick", "dead"], window=4), Inbox(20 * BLOCK)
    for packet in iter(outbox.next_packet, None):
        inbox.take(packet)
        outbox.take_report("quick", inbox.report(), now=10)
    assert inbox.held == 4
    outbox.abandon(idle_since=5)
    assert list(outbox.peers) == ["quick"] and outbox.next_packet()


def test_a_repeated_packet_counts_once():
    packet, inbox = Outbox(bytes(2 * BLOCK), ["a"], 4).next_packet(), Inbox(2 * BLOCK)
    inbox.take(packet)
    inbox.take(packet)
    assert (inbox.held, inbox.complete, block_count(2 * BLOCK + 1)) == (1, False, 3)
