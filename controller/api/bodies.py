"""Reads and checks the body of a request."""

import json
import re
from itertools import accumulate
from typing import Any

from pydantic import BaseModel, ValidationError
from webob import Request

from treecast.controller.api.problems import Refusal
from treecast.controller.model.specs import explain, faults

MAX_BYTES, MAX_DEPTH = 1 << 20, 16
MERGE_PATCH = "application/merge-patch+json"
_ESCAPE = re.compile(r"\\.", re.DOTALL)


def media_type(request: Request) -> str:
    return str(request.headers.get("Content-Type", "").partition(";")[0].strip().lower())


def read_bytes(request: Request) -> bytes:
    """A form, which any page can make a browser send, cannot have a JSON content type."""
    if media_type(request) not in ("application/json", MERGE_PATCH):
        raise Refusal(415, "the body must be JSON, sent with 'Content-Type: application/json'")
    too_large = Refusal(413, f"the body is larger than the limit of {MAX_BYTES} bytes")
    if (request.content_length or 0) > MAX_BYTES:
        raise too_large
    chunked = "Transfer-Encoding" in request.headers
    try:
        size = MAX_BYTES + 1 if chunked else max(0, request.content_length or 0)
        body = request.environ["wsgi.input"].read(size)
    except (OSError, ValueError):
        raise Refusal(400, "the body did not arrive whole") from None
    if len(body) > MAX_BYTES:
        raise too_large
    return bytes(body)


def parse(body: bytes, model: type[BaseModel]) -> BaseModel:
    try:
        text = body.decode(json.detect_encoding(body))
        if _depth(text) > MAX_DEPTH:
            raise Refusal(400, f"the body is nested deeper than the limit of {MAX_DEPTH}")
        document = json.loads(text, object_pairs_hook=_object)
    except ValueError as error:
        raise Refusal(400, f"the body is not JSON: {error}") from None
    if not isinstance(document, dict):
        raise Refusal(422, "the body must be a JSON object")
    try:
        return model.model_validate(document)
    except ValidationError as invalid:
        raise Refusal(422, explain(invalid), fields=faults(invalid)) from None


def _depth(text: str) -> int:
    outside_strings = "".join(_ESCAPE.sub("", text).split('"')[::2])
    brackets = re.findall(r"[][{}]", outside_strings)
    return max(accumulate(1 if bracket in "[{" else -1 for bracket in brackets), default=0)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise Refusal(422, f"{name[:60]}: the field is given twice")
        fields[name] = value
    return fields
