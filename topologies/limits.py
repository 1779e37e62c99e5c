"""How much a network file may hold. Anything larger is refused before it is built."""

from treecast.algorithms.errors import InvalidInput

MAX_BYTES = 64 * 2**20  # before and after decompression
MAX_LINES = 5_000_000
MAX_NODES = 1_000_000
MAX_LINKS = 2_000_000
MAX_NESTING = 64
MAX_COLUMNS = 1000


def check_size(count: float, limit: int, things: str) -> None:
    if count > limit:
        raise InvalidInput(f"more than the limit of {limit:,} {things}")


def check_counts(nodes: int, links: int) -> None:
    """Check counts taken from the raw text, which is far quicker than to parse up to a limit."""
    check_size(nodes, MAX_NODES, "nodes")
    check_size(links, MAX_LINKS, "links")


def check_nesting(depth: int) -> None:
    check_size(depth, MAX_NESTING, "levels of nesting")
