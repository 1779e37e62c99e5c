"""Outboxes and inboxes on simulated paths, with a queue, delay and loss."""

import math
import random
from collections import deque

import pytest

from treecast.filetransfer.inbox import Inbox
from treecast.filetransfer.outbox import Outbox
from treecast.filetransfer.packets import DATA, HEADER, OFFER, Offer, Report, State

BLOCK, BLOCKS, TICK_S, DELAY_S = 1250, 3000, 0.001, 0.01  # a block is 0.01 Mbit
OFFERED = Offer(b"file", BLOCK * BLOCKS, BLOCK, bytes(32))


class Path:
    def __init__(self, mbps, loss=0.0, queue=1000, dies_at=math.inf):
        self.mbps, self.loss, self.queue, self.dies_at = mbps, loss, queue, dies_at
        self.outbox = Outbox(OFFERED, lambda block: bytes(BLOCK), 100, -HEADER.size)
        self.forth, self.back = deque(), deque()
        self.free_at = self.due = self.sent = self.arrived = 0

    def send(self, now, rng):
        while self.back and self.back[0][0] <= now:
            self.outbox.take_report(self.back.popleft()[1], now)
        self.outbox.review(now)
        packets = [self.outbox.next_offer(now)]
        while self.due <= now and (packet := self.outbox.next_data(now)):
            self.due = max(self.due, now - TICK_S) + 0.01 / self.outbox.rate.mbps
            packets.append(packet)
        for packet in filter(None, packets):
            self.sent += 1
            if (self.free_at - now) * self.mbps / 0.01 < self.queue and now < self.dies_at:
                self.free_at = max(self.free_at, now) + 8e-6 * len(packet) / self.mbps
                if rng.random() >= self.loss:
                    self.forth.append((self.free_at + DELAY_S, packet))

    def deliver(self, now, inbox, stripe):
        while self.forth and self.forth[0][0] <= now:
            kind, _, serial, block = HEADER.unpack_from(self.forth.popleft()[1])
            self.arrived += 1
            if kind != OFFER:
                inbox.take(stripe, block, now)
            if kind != DATA:
                wanted = sorted(inbox.wanted(stripe, now))
                report = Report(1, State.RECEIVING, serial, self.arrived, inbox.held, wanted)
                self.back.append((now + DELAY_S, report))


def seconds(*paths):
    inbox, rng = Inbox(BLOCKS, [1] * len(paths), 0), random.Random(0)
    for tick in range(30_000):
        for stripe, path in enumerate(paths):
            path.send(tick * TICK_S, rng)
            path.deliver(tick * TICK_S, inbox, stripe)
        if inbox.is_whole:
            return tick * TICK_S
    return math.inf


def test_a_clean_path_is_filled_and_nothing_is_sent_twice():
    assert seconds(path := Path(10)) == pytest.approx(3, rel=0.05) and path.outbox.repairs == 0


def test_a_sender_slows_down_to_a_path_with_a_short_queue():
    path = Path(5, queue=10)
    assert seconds(path) < 1.5 * 6 and path.sent < 2 * BLOCKS and path.outbox.rate.mbps < 10


@pytest.mark.parametrize("loss", [0.01, 0.1])
def test_loss_that_is_no_congestion_does_not_choke_it(loss):
    assert seconds(Path(10, loss)) < 2 * 3


def test_a_fast_stripe_takes_over_from_a_slow_one():
    assert seconds(Path(10), Path(2)) < 1.4 * 30 / 12


@pytest.mark.parametrize("dies_at", [0, 0.5])
def test_a_dead_stripe_costs_only_its_bandwidth(dies_at):
    assert seconds(Path(10), Path(10, dies_at=dies_at)) < 3 + 1
