"""Errors as RFC 9457 problems."""

from http import HTTPStatus
from typing import Any

from treecast.algorithms.errors import Infeasible, InvalidInput, NoRouteFound, TreecastError
from treecast.controller.model import errors

_TYPE = "urn:treecast:problem:"
_KINDS: dict[type[TreecastError], tuple[int, str, str]] = {
    InvalidInput: (422, "invalid-input", "Invalid input"),
    Infeasible: (409, "infeasible", "No forest exists"),
    NoRouteFound: (409, "no-route-found", "No forest was found"),
    errors.NotFound: (404, "not-found", "Not found"),
    errors.Conflict: (409, "conflict", "Conflict"),
    errors.SwitchError: (502, "switch-error", "A switch failed"),
    errors.StorageFull: (507, "storage-full", "The disk is full"),
    TreecastError: (503, "unavailable", "Unavailable"),
}


class Refusal(TreecastError):
    """A fault in the HTTP request itself."""

    def __init__(
        self,
        status: int,
        detail: str,
        headers: dict[str, str] | None = None,
        fields: dict[str, str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.status, self.headers, self.fields = status, headers or {}, fields


def problem(error: TreecastError) -> dict[str, Any]:
    more: dict[str, Any] = {}
    if isinstance(error, Refusal):
        status, kind, title = error.status, "about:blank", HTTPStatus(error.status).phrase
        if error.fields:
            kind, title = _TYPE + _KINDS[InvalidInput][1], _KINDS[InvalidInput][2]
            more["errors"] = error.fields
    else:
        status, name, title = next(_KINDS[kind] for kind in _KINDS if isinstance(error, kind))
        kind = _TYPE + name
    if isinstance(error, Infeasible):
        more = {name: getattr(error, name) for name in ("destination", "metric", "bound", "best")}
    return {"type": kind, "title": title, "status": status, "detail": str(error), **more}
