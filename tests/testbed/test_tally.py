from treecast.testbed.agents.stream import Tally

MS = 1_000_000


def test_loss_duplicates_order_gap_and_delay():
    tally = Tally()
    for number, arrived in [(2, 5), (3, 6), (3, 7), (8, 46), (7, 47), (9, 48)]:
        tally.add(number, number * MS, arrived * MS)
    assert tally.summary() == {
        "received": 5,
        "lost": 3,
        "duplicated": 1,
        "reordered": 1,
        "first": 2,
        "last": 9,
        "longest_loss": 3,
        "gap_ms": 40,
        "min_delay_ms": 3,
        "delay_ms": 38,
        "max_delay_ms": 40,
    }
