"""The OpenAPI document, made from the table of operations and its models."""

import re
from functools import cache
from http import HTTPStatus
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from treecast.controller.api import answers, operations
from treecast.controller.api.answers import Json
from treecast.controller.api.bodies import MERGE_PATCH
from treecast.controller.api.operations import MERGE_PATCHES, OPERATIONS, Operation
from treecast.controller.api.queries import ID_PATTERN
from treecast.controller.model import names
from treecast.controller.programs import VERSION

_ALWAYS_POSSIBLE = (400, 401, 403, 503)
_WITH_A_BODY = (413, 415)
_PATH_PARAMETERS = {
    "id": {"type": "string", "pattern": ID_PATTERN},
    "host": {"type": "string", "pattern": names.HOST},
    "link": {"type": "string", "pattern": names.LINK},
}
_OTHER_PARAMETERS: dict[str, list[tuple[str, str, Json]]] = {
    "create_session": [
        ("header", "Idempotency-Key", {"type": "string", "pattern": operations.KEY_PATTERN})
    ],
}


class _Schemas(GenerateJsonSchema):
    def default_schema(self, schema: Any) -> Json:
        """A field that is left out is not thereby null."""
        described = super().default_schema(schema)
        return {key: value for key, value in described.items() if (key, value) != ("default", None)}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


@cache
def document() -> Json:
    used = [model for operation in OPERATIONS for model in (operation.body, operation.answer)]
    models: list[type[BaseModel]] = [
        *filter(None, used),
        answers.Health,
        answers.Problem,
        *MERGE_PATCHES.values(),
    ]
    _, schemas = models_json_schema(
        [(model, "validation") for model in models],
        ref_template="#/components/schemas/{model}",
        schema_generator=_Schemas,
    )
    paths: dict[str, Json] = {}
    for operation in OPERATIONS:
        paths.setdefault(operation.path, {})[operation.method.lower()] = _describe(operation)
    health = {"200": _response(200, answers.Health), **_refusals([403, 503])}
    metrics = {"200": {"description": "OK", "content": {"text/plain": {}}}, **_refusals([401, 403])}
    paths["/healthz"] = _plain("get_health", "Tell whether requests can be served.", health)
    paths["/healthz"]["get"]["security"] = []
    paths["/metrics"] = _plain("get_metrics", "Read the Prometheus metrics.", metrics)
    return {
        "openapi": "3.1.0",
        "info": {"title": "Treecast", "version": VERSION},
        "paths": paths,
        "security": [{}, {"token": []}],
        "components": {
            "schemas": schemas["$defs"],
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _plain(name: str, summary: str, responses: Json) -> Json:
    return {"get": {"operationId": name, "summary": summary, "responses": responses}}


def _describe(operation: Operation) -> Json:
    in_path = re.findall(r"\{(\w+)\}", operation.path)
    parameters = [("path", name, _PATH_PARAMETERS[name]) for name in in_path]
    parameters += _OTHER_PARAMETERS.get(operation.name, [])
    refusals = [*operation.refusals, *_ALWAYS_POSSIBLE, *(_WITH_A_BODY if operation.body else ())]
    described: Json = {
        "operationId": operation.name,
        "summary": operation.summary,
        "parameters": [
            {"in": place, "name": name, "required": place == "path", "schema": schema}
            for place, name, schema in parameters
        ]
        + _query_parameters(operation.query),
        "responses": {
            str(operation.status): _response(operation.status, operation.answer),
            **_refusals(refusals),
        },
    }
    if operation.name == "list_events":
        described["responses"]["200"]["content"]["text/event-stream"] = {}
    if operation.body:
        content = _content(operation.body)
        if operation.method == "PATCH":
            [content[MERGE_PATCH]] = _content(
                MERGE_PATCHES.get(operation.body, operation.body)
            ).values()
        described["requestBody"] = {"required": True, "content": content}
    return described


def _query_parameters(model: type[BaseModel] | None) -> list[Json]:
    """A query cannot say null, so that choice is left out."""
    whole = model.model_json_schema(schema_generator=_Schemas) if model else {"properties": {}}
    parameters = []
    for name, schema in whole["properties"].items():
        schema |= schema.pop("anyOf", [{}])[0]
        required = name in whole.get("required", ())
        parameters.append({"in": "query", "name": name, "required": required, "schema": schema})
    return parameters


def _refusals(statuses: list[int]) -> Json:
    return {str(status): _response(status, answers.Problem) for status in sorted(statuses)}


def _response(status: int, model: type[BaseModel] | None) -> Json:
    described: Json = {"description": HTTPStatus(status).phrase}
    return described | {"content": _content(model)} if model else described


def _content(model: type[BaseModel]) -> Json:
    kind = "application/problem+json" if model is answers.Problem else "application/json"
    return {kind: {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}}}
