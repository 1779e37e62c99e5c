"""What a transfer needs to know of a session, from the REST API's answer."""

import json
import math
import os
from collections.abc import Mapping
from ipaddress import ip_address
from typing import Any, NamedTuple

from treecast.algorithms.errors import InvalidInput

_MOST_BYTES = 64 << 20


class Stripe(NamedTuple):
    address: str
    share: float = 1.0
    rate_mbps: float | None = None
    source_of: Mapping[str, str] = {}


class Session(NamedTuple):
    sources: list[str]
    destinations: list[str]
    stripes: list[Stripe]

    @classmethod
    def of(cls, answer: Any) -> "Session":
        try:
            listed = answer.get("stripes")
            stripes = list(map(_stripe, listed if isinstance(listed, list) else [answer]))
            sources, destinations = _names(answer["sources"]), _names(answer["destinations"])
            if len({":" in stripe.address for stripe in stripes}) != 1:
                raise ValueError("it must have stripes, all of one IP version")
        except KeyError as error:
            raise InvalidInput(
                f"this is not the API's answer for a session: it has no {error}"
            ) from None
        except (ValueError, TypeError, AttributeError, OverflowError) as error:
            raise InvalidInput(f"this is not the API's answer for a session: {error}") from None
        return cls(sources, destinations, stripes)

    @property
    def ipv6(self) -> bool:
        return ":" in self.stripes[0].address

    def is_address(self, name: str) -> bool:
        """Tell whether a host's packets bear this name."""
        try:
            return ip_address(name).version == (6 if self.ipv6 else 4)
        except ValueError:
            return False


def read_session(path: str | os.PathLike[str]) -> Session:
    try:
        with open(path, "rb") as file:
            data = file.read(_MOST_BYTES)
        return Session.of(json.loads(data.decode(json.detect_encoding(data)).strip("\ufeff\x1a\0")))
    except OSError as error:
        raise InvalidInput(f"{path} cannot be read: {error.strerror}") from None
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InvalidInput(
            f"{path} is not JSON, as 'session show --json' writes: {error}"
        ) from None


def _names(names: Any) -> list[str]:
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{names!r:.60} is no list of hosts")
    return names


def _stripe(entry: Any) -> Stripe:
    group, share, rate = entry["group"], entry.get("share", 1), entry.get("rate_mbps")
    if not isinstance(group, str) or not ip_address(group).is_multicast:
        raise ValueError(f"its group is {group!r:.60}")
    for amount in (share, 1 if rate is None else rate):
        if not 0 < amount < math.inf:
            raise ValueError(f"a share or a rate is {amount!r}")
    source_of = dict(entry["forest"]["source_of"])
    _names([*source_of, *source_of.values()])
    return Stripe(group, float(share), rate and float(rate), source_of)
