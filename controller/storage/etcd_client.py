"""Calls etcd's JSON gateway, on whichever member answers. Every call blocks."""

import json
import logging
import re
import ssl
import threading
import time
import warnings
from base64 import b64decode, b64encode
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from treecast.controller.model.errors import StartupError, StorageFull, Unavailable
from treecast.controller.model.settings import Settings

Json = dict[str, Any]

# The gRPC codes by which etcd turns a request down, so that another member would too.
_REFUSALS = {3, 5, 7, 8, 9, 11, 16}
_DENIALS = "auth token|auth store|authentication failed|user name is empty|permission denied"
_PAUSE_S = 0.1  # between rounds over the members
_LOGIN_S = 2.0  # checking a password is slow by design


class Denied(Unavailable):
    """etcd wants a user, or another one, or does not know this password."""


class EtcdClient:
    """Names keys, under the cluster's prefix, and sends the requests that use them.

    A caller that is in no hurry lengthens every timeout to ``least_timeout_s``.
    """

    def __init__(self, settings: Settings, least_timeout_s: float = 0) -> None:
        try:
            with warnings.catch_warnings(action="ignore"):  # about eventlet, which it loads
                import etcd3gw
        except ImportError:
            raise StartupError(
                "TREECAST_ETCD needs etcd's client: pip install 'treecast[etcd]'"
            ) from None
        _check_tls_files(settings)
        self._prefix = settings.etcd_prefix.rstrip("/") + "/"
        self._login = {"name": settings.etcd_user, "password": settings.etcd_password}
        self._settings, self._connect = settings, etcd3gw.Etcd3Client
        self._by_thread: dict[int, list[Any]] = {}
        self._tokens: dict[str, str] = {}  # by member
        logging.getLogger("urllib3").setLevel(logging.ERROR)  # a handler's lock is shared too
        self._failures = (etcd3gw.exceptions.Etcd3Exception, OSError, ValueError)
        self._turn, self._least_timeout_s = 0, least_timeout_s
        self._name = f"etcd at {', '.join(settings.etcd)}, under {self._prefix}"

    def __str__(self) -> str:
        return self._name

    @property
    def _clients(self) -> list[Any]:
        """Each real thread has its own. eventlet's locks are for green threads, and a real one
        that had to wait for the lock of a shared connection pool would never be woken."""
        thread = threading.get_native_id()
        if thread not in self._by_thread:
            self._by_thread[thread] = list(map(self._client, self._settings.etcd))
        return self._by_thread[thread]

    def _client(self, member: str) -> Any:
        settings, url = self._settings, urlsplit(member)
        client = self._connect(url.hostname, url.port, url.scheme, api_path="/v3/")
        client.session.trust_env = False  # or a proxy would get the traffic
        client.session.verify = str(settings.etcd_ca) if settings.etcd_ca else True
        if settings.etcd_cert:
            key = settings.etcd_key or settings.etcd_cert
            client.session.cert = str(settings.etcd_cert), str(key)
        return client

    def call(self, path: str, request: Json, timeout_s: float, retry_s: float = 0) -> Json:
        """Try each member in turn, for up to ``retry_s``, or raise ``Unavailable``.

        A member that times out may have acted all the same: the request must bear repeating.
        """
        deadline, causes = time.monotonic() + retry_s, {}
        while True:
            first = self._turn
            for turn in range(first, first + len(self._clients)):
                client = self._clients[turn % len(self._clients)]
                client.timeout = max(timeout_s, self._least_timeout_s)
                try:
                    answer = self._post(client, path, request)
                except self._failures as error:
                    causes[client.base_url] = _cause(error)
                    self._turn = (turn + 1) % len(self._clients)
                else:
                    return answer
            if time.monotonic() >= deadline:
                listed = "; ".join(f"{url}: {cause}" for url, cause in sorted(causes.items()))
                raise Unavailable(f"etcd is out of reach, or has no quorum ({listed})")
            time.sleep(_PAUSE_S)
            timeout_s = max(timeout_s, (deadline - time.monotonic()) / len(self._clients))

    def _post(self, client: Any, path: str, request: Json) -> Json:
        """A token runs out, so whenever etcd asks for one, log in and try again."""
        if token := self._tokens.get(client.base_url):
            client.session.headers["Authorization"] = token
        try:
            return _checked(client.post(client.get_url(path), json=request))
        except self._failures as error:
            if not (self._login["name"] and re.search(_DENIALS, _text_of(error))):
                raise
        client.session.headers.pop("Authorization", None)
        client.timeout = max(client.timeout, _LOGIN_S)
        answer = _checked(client.post(client.get_url("auth/authenticate"), json=self._login))
        token = self._tokens[client.base_url] = answer.get("token", "")
        client.session.headers["Authorization"] = token
        return _checked(client.post(client.get_url(path), json=request))

    def key(self, name: str) -> Json:
        return {"key": encode(self._prefix + name)}

    def folder(self, name: str, after: str = "") -> Json:
        """Return the range of the keys under ``name/``, or of those that follow one of them."""
        start = f"{after}\0" if after else f"{name}/"
        return {**self.key(start), "range_end": encode(f"{self._prefix}{name}0")}

    def put(self, name: str, value: str | bytes, lease: int = 0) -> Json:
        return {"request_put": {**self.key(name), "value": encode(value), "lease": lease}}

    def delete(self, name: str) -> Json:
        return {"request_delete_range": self.key(name)}

    def values(self, answer: Json) -> dict[str, bytes]:
        """Return what a range holds, by name."""
        names = (b64decode(pair["key"]).decode(errors="replace") for pair in answer.get("kvs", ()))
        return {
            name.removeprefix(self._prefix): b64decode(pair.get("value", ""))
            for name, pair in zip(names, answer.get("kvs", ()), strict=True)
        }


def encode(value: str | bytes) -> str:
    return b64encode(value.encode() if isinstance(value, str) else value).decode()


def _checked(answer: Any) -> Json:
    """A streaming call wraps its answer, and may report its failure with the status 200."""
    inner = answer.get("result", answer) if isinstance(answer, dict) else None
    if not isinstance(inner, dict) or "header" not in inner:
        raise ValueError(f"it answered {json.dumps(answer):.100}")
    return inner


def _text_of(error: Exception) -> str:
    return getattr(error, "detail_text", None) or str(error)


def _cause(error: Exception) -> str:
    """Put a member's failure in a few words, or raise if it is etcd's own verdict."""
    text = _text_of(error)
    with suppress(ValueError, TypeError, KeyError):
        problem = json.loads(text)
        text = str(problem["message"]).removeprefix("etcdserver: ")
        if re.search(_DENIALS, text):
            advice = "see TREECAST_ETCD_USER and TREECAST_ETCD_PASSWORD, and that user's role"
            raise Denied(f"etcd refuses: {text}; {advice}") from None
        if problem["code"] in _REFUSALS:
            full = re.search("space exceeded|too large|larger than max", text)
            raise (StorageFull if full else Unavailable)(f"etcd refuses: {text}") from None
    if "timed out" in text:
        return "timed out"
    innermost = re.search(r"\[(?:Errno -?\d+|SSL[^]]*)\] ([^\"(]*?)(?:'\)|[\"(]|$)", text)
    return " ".join((innermost[1] if innermost else text).split())[:150]


def _check_tls_files(settings: Settings) -> None:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if settings.etcd_ca:
            context.load_verify_locations(settings.etcd_ca)
        if settings.etcd_cert:
            context.load_cert_chain(settings.etcd_cert, settings.etcd_key, password=b"")
    except OSError as error:
        files = filter(None, (settings.etcd_ca, settings.etcd_cert, settings.etcd_key))
        raise StartupError(
            "TLS for etcd needs PEM certificates and an unencrypted key, and cannot use "
            f"{', '.join(map(str, files))}: {error.strerror}"
        ) from None
