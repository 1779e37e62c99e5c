"""The controller's settings: ``TREECAST_NAME`` in the environment, or ``[treecast] name``."""

import ipaddress
import os
import socket
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from treecast.algorithms.errors import suggestion
from treecast.controller.model.errors import StartupError
from treecast.controller.model.names import is_host_address

ID_RANGE = 16384  # of groups, and of meters, that Treecast owns on each switch
# No host has these, and a real router's address is lower, so that it wins the election.
DEFAULT_QUERIERS = "203.0.113.254", "fe80::ffff:ffff:ffff:fffe"


def default_state() -> Path:
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(home, "treecast", "state.sqlite3")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def split_address(address: str) -> tuple[str, int]:
    host, colon, port = address.rpartition(":")
    if not (colon and host and port.isascii() and port.isdigit() and 0 < int(port) < 65536):
        raise ValueError(f"{address!r} is not HOST:PORT, such as 127.0.0.1:8080")
    return host.strip("[]"), int(port)


def _url(address: str, scheme: str, port: int | None = None) -> str:
    """Return ``[SCHEME://]HOST[:PORT]`` in full."""
    try:
        url = urlsplit(address if "://" in address else f"{scheme}://{address}")
        plain = not (url.path.strip("/") or url.query or url.fragment or "@" in url.netloc)
        named = url.hostname and address.isprintable() and " " not in address
        if plain and named and url.scheme in ("http", "https") and (url.port or port):
            return f"{url.scheme}://{url.netloc}" + ("" if url.port else f":{port}")
    except ValueError:
        pass
    shown = address.rpartition("@")[2]
    raise ValueError(f"{shown!r} is not just HOST:PORT, or that after http:// or https://")


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    api: str = "127.0.0.1:8080"
    token: str | None = Field(None, repr=False, pattern=r"^[!-~]+$")
    read_token: str | None = Field(None, repr=False, pattern=r"^[!-~]+$")
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_ca: Path | None = None
    state: Path = Field(default_factory=default_state)
    etcd: tuple[str, ...] = ()
    etcd_prefix: str = Field("/treecast", pattern=r"^[!-~]+$")
    etcd_ca: Path | None = None
    etcd_cert: Path | None = None
    etcd_key: Path | None = None
    etcd_user: str | None = None
    etcd_password: str | None = Field(None, repr=False)
    advertise: str | None = None
    lease_s: int = Field(2, ge=2, le=600)
    topology: Path | None = None
    replication: Literal["groups", "outputs"] = "groups"
    bridging: bool = True
    storm_pps: int = Field(5000, ge=0, le=10**9)
    querier: tuple[str, str] = DEFAULT_QUERIERS  # by IP version
    auto_sessions: bool = False
    auto_session_idle_s: float = Field(60, ge=1)
    igmp_interval_s: float = Field(30, ge=0.5, le=3000)
    drift: float = Field(0.2, ge=0)
    drain_s: float = Field(1, ge=0, le=60)
    probe_rate: float = Field(600, ge=1)
    max_sessions: int = Field(50_000, ge=1)
    workers: int = Field(2, ge=2, le=64)
    first_group_id: int = Field(0x7C570000, ge=0, le=0xFFFFFF00 - ID_RANGE)
    first_meter_id: int = Field(30_000, ge=1, le=0xFFFF0000 - ID_RANGE)

    @field_validator("api")
    @classmethod
    def _check_address(cls, address: str) -> str:
        split_address(address)
        return address

    @field_validator("etcd", mode="before")
    @classmethod
    def _split_endpoints(cls, endpoints: str) -> list[str]:
        return [_url(word, "http", 2379) for word in endpoints.replace(",", " ").split() or [""]]

    @field_validator("querier", mode="before")
    @classmethod
    def _split_queriers(cls, text: str) -> tuple[str, ...]:
        chosen = list(DEFAULT_QUERIERS)
        for word in text.replace(",", " ").split():
            address = ipaddress.ip_address(word)
            if address.version == 6 and ("%" in word or not address.is_link_local):
                raise ValueError(f"{word} is not just a link-local address, as MLD requires")
            if not (is_host_address(str(address)) or address.is_unspecified):
                raise ValueError(f"{word} is no address that a host could have")
            chosen[address.version == 6] = str(address)
        return tuple(chosen)

    @field_validator("advertise")
    @classmethod
    def _check_advertised(cls, address: str) -> str:
        _url(address, "http")
        return address

    @property
    def advertised_url(self) -> str:
        """Where the other controllers of a cluster reach this one's API."""
        host, port = split_address(self.api)
        own = f"{socket.gethostname()}:{port}" if host in ("0.0.0.0", "::") else self.api
        return _url(self.advertise or own, "https" if self.tls_cert else "http")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.token is None and not is_loopback(split_address(self.api)[0]):
            raise ValueError(
                f"the API listens beyond loopback ({self.api}) only with TREECAST_TOKEN"
            )
        if self.read_token and self.token in (None, self.read_token):
            raise ValueError("TREECAST_READ_TOKEN needs a TREECAST_TOKEN that differs from it")
        if bool(self.etcd_user) != bool(self.etcd_password):
            raise ValueError("TREECAST_ETCD_USER and TREECAST_ETCD_PASSWORD need each other")
        if self.tls_key and not self.tls_cert:
            raise ValueError("TREECAST_TLS_KEY needs TREECAST_TLS_CERT")
        if self.etcd_key and not self.etcd_cert:
            raise ValueError("TREECAST_ETCD_KEY needs TREECAST_ETCD_CERT")
        if (self.etcd_ca or self.etcd_cert) and any(url.startswith("http:") for url in self.etcd):
            raise ValueError("with certificates for etcd, each of TREECAST_ETCD must be https://")
        return self


def load_settings(environment: Mapping[str, str], section: Mapping[str, str]) -> Settings:
    """Combine the two places; the environment wins, and an empty value counts as none."""
    for name in section.keys() - Settings.model_fields.keys():
        hint = suggestion(name, Settings.model_fields)
        raise StartupError(f"[treecast] has no setting {name!r}{hint}")
    values = {
        name: value
        for name in Settings.model_fields
        if (value := environment.get(f"TREECAST_{name.upper()}") or section.get(name))
    }
    try:
        return Settings.model_validate(values)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        where = "".join(f"TREECAST_{str(name).upper()}: " for name in error["loc"][:1])
        raise StartupError(where + error["msg"].removeprefix("Value error, ")) from None
