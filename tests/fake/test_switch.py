import random

import pytest

from tests.fake import Error, Switch, frames
from tests.fake.messages import (
    DP,
    POP,
    PUSH,
    Client,
    bucket,
    decode,
    encode,
    flow,
    group,
    meter,
    ofp,
    out,
    packet_out,
    parser,
    tag,
    to_group,
)

GROUP = {"eth_type": 0x800, "ipv4_dst": "239.1.1.1"}
FRAME = frames.ethernet(
    "01:00:5e:01:01:01",
    "02:00:00:00:00:01",
    frames.IPV4,
    frames.ipv4("10.0.0.1", "239.1.1.1", frames.UDP, frames.udp(5001, b"data")),
)


@pytest.fixture
def now():
    return [0.0]


@pytest.fixture
def switch(now):
    return Switch(7, ports=4, clock=lambda: now[0])


@pytest.fixture
def client(switch):
    return Client(switch)


def ports(switch, in_port=1):
    return [port for port, _ in switch.forward(in_port, FRAME)]


def role(kind, generation=0):
    return parser.OFPRoleRequest(DP, kind, generation)


def test_handshake(client):
    features, echo, config, barrier, description, listing = client.ask(
        parser.OFPFeaturesRequest(DP),
        parser.OFPEchoRequest(DP, b"ping"),
        parser.OFPSetConfig(DP, 0, 999),
        parser.OFPGetConfigRequest(DP),
        parser.OFPBarrierRequest(DP),
        parser.OFPDescStatsRequest(DP),
        parser.OFPPortDescStatsRequest(DP),
    )
    assert (features.datapath_id, features.n_tables) == (7, 1)
    assert (echo.data, config.miss_send_len) == (b"ping", 999)
    assert barrier.msg_type == ofp.OFPT_BARRIER_REPLY
    assert description.body.dp_desc == b"s7"
    assert [port.port_no for port in listing.body] == [ofp.OFPP_LOCAL, 1, 2, 3, 4]
    assert (listing.body[1].name, listing.body[1].curr_speed) == (b"s7-eth1", 10_000_000)


def test_bytes_may_be_cut_anywhere_and_errors_carry_the_xid(switch):
    sent = []
    connection = switch.connect(sent.append)
    for byte in encode(parser.OFPHello(DP)) + encode(flow(to_group(9)), xid=42):
        connection.feed(bytes([byte]))
    assert (decode(sent[-1]).xid, switch.errors) == (42, [Error.BAD_OUT_GROUP])


def test_an_old_protocol_version_is_turned_away(switch):
    connection = switch.connect(lambda data: None)
    connection.feed(bytes([1, 0, 0, 8, 0, 0, 0, 0]))
    assert connection.closed and switch.errors == [Error.HELLO_INCOMPATIBLE]


def test_damaged_messages_get_errors_not_exceptions(switch, client):
    rng = random.Random(0)
    samples = [flow(PUSH, tag(1), out(2), match=GROUP), group(1, bucket(out(1))), meter(1)]
    for sample in map(encode, [*samples, packet_out(FRAME, out(1))] * 300):
        damaged = bytearray(sample[: rng.choice([len(sample), rng.randrange(9, len(sample))])])
        damaged[2:4] = len(damaged).to_bytes(2)
        damaged[rng.randrange(8, len(damaged))] = rng.randrange(256)
        client.connection.feed(damaged)
    assert Error.BAD_LEN in switch.errors and not client.connection.closed


def test_roles_fence_an_old_master(switch):
    old, new = Client(switch), Client(switch)
    assert old.ask(role(ofp.OFPCR_ROLE_MASTER, 2**64 - 2))[0].role == ofp.OFPCR_ROLE_MASTER
    assert new.ask(role(ofp.OFPCR_ROLE_MASTER, 3))[0].generation_id == 3  # ids wrap round
    assert old.ask(role(ofp.OFPCR_ROLE_NOCHANGE))[0].role == ofp.OFPCR_ROLE_SLAVE
    stale = ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE
    assert old.error(role(ofp.OFPCR_ROLE_MASTER, 2)) == stale
    for write in flow(), group(1), meter(1), packet_out(FRAME):
        assert old.error(write) == (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE)

    new.install(flow(out(ofp.OFPP_CONTROLLER), priority=0, cookie=5))
    switch.receive(2, FRAME)
    switch.set_port(3, up=False)
    (status,) = old.ask()
    assert (status.desc.port_no, status.desc.state) == (3, ofp.OFPPS_LINK_DOWN)
    packet, _ = new.ask()
    assert (packet.match["in_port"], packet.data, packet.cookie) == (2, FRAME, 5)
    assert packet.reason == ofp.OFPR_NO_MATCH


def test_the_highest_priority_wins_across_masks(switch, client):
    prefix = GROUP | {"ipv4_dst": ("224.0.0.0", "240.0.0.0")}
    client.install(flow(out(2), match=GROUP, priority=1), flow(out(3), match=prefix, priority=2))
    assert ports(switch) == [3]
    client.install(flow(out(4), match=GROUP, priority=3))
    assert ports(switch) == [4]


@pytest.mark.parametrize(
    ("fields", "left"),
    [
        ({}, []),
        ({"match": GROUP}, [3]),
        ({"cookie": 2, "cookie_mask": 2}, [1]),
        ({"out_port": 2}, [2, 3]),
        ({"out_group": 1}, [1, 3]),
        ({"command": ofp.OFPFC_DELETE_STRICT, "match": GROUP, "priority": 1}, [2, 3]),
        ({"command": ofp.OFPFC_DELETE_STRICT, "match": GROUP, "priority": 2}, [1, 2, 3]),
    ],
)
def test_delete_filters(switch, client, fields, left):
    client.install(
        group(1),
        flow(out(2), match=GROUP, priority=1, cookie=1),
        flow(to_group(1), match=GROUP | {"in_port": 1}, priority=2, cookie=2),
        flow(priority=3, cookie=3),
        flow(**{"command": ofp.OFPFC_DELETE} | fields),
    )
    assert sorted(each.cookie for each in switch.flows) == left


def test_replacing_a_flow_keeps_its_counters(switch, client):
    client.install(flow(out(2)))
    switch.receive(1, FRAME)
    client.install(flow(out(3)), flow(out(4), command=ofp.OFPFC_MODIFY))
    assert [(f.packet_count, f.actions) for f in switch.flows] == [(1, (("output", 4),))]
    client.install(flow(out(3), flags=ofp.OFPFF_RESET_COUNTS))
    assert [each.packet_count for each in switch.flows] == [0]


def test_timeouts(switch, client, now):
    notify = ofp.OFPFF_SEND_FLOW_REM
    client.install(
        flow(match=GROUP, priority=3, idle_timeout=5, flags=notify),
        flow(priority=2, hard_timeout=7, flags=notify),
        flow(priority=1, hard_timeout=1),
    )
    now[0] = 4
    switch.receive(1, FRAME)
    removed = []
    for now[0] in range(5, 11):
        switch.expire()
        removed += [(each.duration_sec, each.reason, each.packet_count) for each in client.ask()]
    assert removed == [(7, ofp.OFPRR_HARD_TIMEOUT, 0), (9, ofp.OFPRR_IDLE_TIMEOUT, 1)]
    assert not switch.flows


def test_buckets_work_on_copies_and_fail_over(switch, client):
    detour = bucket(PUSH, tag(5), out(ofp.OFPP_IN_PORT), watch_port=1)
    client.install(
        group(1, bucket(out(2), watch_port=2), detour, kind=ofp.OFPGT_FF),
        group(2, bucket(to_group(1)), bucket(out(3)), bucket(out(1))),
        flow(to_group(2)),
    )
    assert switch.forward(1, FRAME) == [(2, FRAME), (3, FRAME)]
    switch.set_port(2, up=False)
    tagged = FRAME[:12] + b"\x81\x00\x00\x05" + FRAME[12:]
    assert switch.forward(1, FRAME) == [(1, tagged), (3, FRAME)]


def test_chains_are_checked(client):
    client.install(group(1), group(2, bucket(to_group(1))))
    failed = ofp.OFPET_GROUP_MOD_FAILED
    loop = group(1, bucket(to_group(2)), command=ofp.OFPGC_MODIFY)
    assert client.error(loop) == (failed, ofp.OFPGMFC_LOOP)
    assert client.error(group(1, command=ofp.OFPGC_DELETE)) == (failed, ofp.OFPGMFC_CHAINED_GROUP)
    dangling = group(3, bucket(to_group(9)))
    assert client.error(dangling) == (ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_OUT_GROUP)
    client.install(group(2, command=ofp.OFPGC_MODIFY), group(1, command=ofp.OFPGC_DELETE))


def test_deleting_a_group_or_meter_deletes_its_flows(switch, client):
    client.install(flow(out(1), priority=0))
    before = switch.snapshot()
    client.install(group(1), meter(1), flow(to_group(1), priority=1), flow(meter=1, priority=2))
    assert switch.snapshot() != before
    client.install(group(1, command=ofp.OFPGC_DELETE), meter(1, command=ofp.OFPMC_DELETE))
    assert switch.snapshot() == before
    switch.wipe()
    assert switch.snapshot() == (frozenset(), {}, {})


@pytest.mark.parametrize(
    ("limit", "value", "message", "error"),
    [
        ("groups", False, group(2), Error.OUT_OF_GROUPS),
        ("chaining", False, group(2, bucket(to_group(1))), Error.CHAINING_UNSUPPORTED),
        ("meters", False, meter(1), Error.OUT_OF_METERS),
        ("max_flows", 0, flow(), Error.TABLE_FULL),
        ("refuse_flow_mods", 1, flow(), Error.TABLE_FULL),
    ],
)
def test_limits(switch, client, limit, value, message, error):
    client.install(group(1))
    before = switch.snapshot()
    setattr(switch.limits, limit, value)
    assert client.error(message) == error.value
    assert switch.snapshot() == before and not switch.limits.refuse_flow_mods


def test_features_reflect_the_limits(switch, client):
    def features():
        groups, meters = client.ask(
            parser.OFPGroupFeaturesStatsRequest(DP), parser.OFPMeterFeaturesStatsRequest(DP)
        )
        chaining = groups.body.capabilities & ofp.OFPGFC_CHAINING
        return groups.body.types, bool(chaining), bool(meters.body[0].max_meter)

    assert features() == (0b1101, True, True)
    switch.limits.groups = switch.limits.meters = False
    assert features() == (0, False, False)


@pytest.mark.parametrize(
    ("message", "error"),
    [
        (parser.OFPTableMod(DP, 0, 0), Error.BAD_TYPE),
        (parser.OFPQueueStatsRequest(DP), Error.BAD_MULTIPART),
        (flow(table_id=1), Error.BAD_TABLE_ID),
        (flow(out(ofp.OFPP_FLOOD)), Error.BAD_OUT_PORT),
        (flow(parser.OFPActionDecNwTtl()), Error.BAD_ACTION_TYPE),
        (flow(match={"metadata": 1}), Error.BAD_FIELD),
        (flow(POP), Error.MATCH_INCONSISTENT),
        (group(1, kind=ofp.OFPGT_SELECT), Error.BAD_GROUP_TYPE),
    ],
)
def test_the_unsupported_is_refused(client, message, error):
    assert client.error(message) == error.value


def test_long_statistics_come_in_parts(client):
    matches = [GROUP | {"ipv4_src": f"10.0.{n // 256}.{n % 256}"} for n in range(800)]
    client.install(flow(cookie=2), *(flow(out(2), match=match, cookie=1) for match in matches))
    parts = client.ask(parser.OFPFlowStatsRequest(DP, cookie=1, cookie_mask=1))
    assert [part.flags for part in parts] == [ofp.OFPMPF_REPLY_MORE, 0]
    assert [dict(each.match.items()) for part in parts for each in part.body] == matches


def test_port_statistics_count_real_frames_only(switch, client):
    client.install(flow(out(2)), packet_out(FRAME, out(ofp.OFPP_TABLE)))
    switch.receive(1, FRAME)
    switch.forward(1, FRAME)
    (reply,) = client.ask(parser.OFPPortStatsRequest(DP))
    counts = [(port.rx_packets, port.tx_bytes) for port in reply.body[:2]]
    assert counts == [(1, 0), (0, 2 * len(FRAME))]
