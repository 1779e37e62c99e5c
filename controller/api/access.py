"""Who may use the API. docs/operating.md says what is trusted."""

import hmac
from urllib.parse import urlsplit

from webob import Request

from treecast.controller.api.problems import Refusal
from treecast.controller.model.settings import is_loopback

TERM = "Treecast-Term"  # marks a request that has been passed on, which is never passed further
CLIENT = "Treecast-Client"


def check_site(request: Request, token: str | None) -> None:
    """Refuse what a page from elsewhere makes a browser send.

    Without a token, the Host must be loopback too: else that page could make its own name resolve
    to 127.0.0.1, and be of the same origin.
    """
    host = request.headers.get("Host", "localhost")
    if token is None and not is_loopback(_name_in(host)):
        raise Refusal(403, "the Host header must name loopback, unless TREECAST_TOKEN is set")
    origin = request.headers.get("Origin")
    if origin is not None and origin.lower().partition("://")[2] != host.lower():
        raise Refusal(403, "requests from a page of another origin are refused")
    foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    if foreign and request.headers.get("Sec-Fetch-Mode") != "navigate":
        raise Refusal(403, "requests from a page of another origin are refused")


def check_token(request: Request, token: str | None, read_token: str | None) -> bool:
    """Return whether the request may change anything."""
    if token is None:
        return True
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    for known in filter(None, (token, read_token)):
        if scheme.lower() == "bearer" and hmac.compare_digest(
            given.strip().encode(), known.encode()
        ):
            return known == token
    detail = "send the controller's token, as 'Authorization: Bearer TOKEN'"
    raise Refusal(401, detail, {"WWW-Authenticate": 'Bearer realm="treecast"'})


def requester_of(request: Request) -> str:
    """A name is only the client's own claim. So is an address that another controller passes on."""
    passed_on = request.headers.get(CLIENT) if TERM in request.headers else None
    address = passed_on or request.environ.get("REMOTE_ADDR") or "unknown"
    name = request.headers.get("From")
    text = f"{name[:100]} ({address[:60]})" if name else address[:60]
    return "".join(filter(str.isprintable, text))


def _name_in(host: str) -> str:
    try:
        return "" if "@" in host else urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
