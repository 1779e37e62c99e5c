"""What the controller says of itself."""

from typing import Literal

from pydantic import BaseModel, Field

from treecast.controller.api.answers.base import Answer


class Algorithm(Answer):
    name: str
    summary: str
    options: list[str]


class Algorithms(Answer):
    algorithms: list[Algorithm]


class Health(Answer):
    status: Literal["ok", "read-only"] = Field(description="Read-only without an etcd quorum.")
    version: str
    role: Literal["leader", "follower"] = Field(description="A lone controller is the leader.")
    switches: int = Field(description="That are connected to this controller.")
    leader: str | None = Field(None, description="In a cluster, the address of its leader.")


class Problem(BaseModel):
    """An error, after RFC 9457."""

    type: str
    title: str
    status: int
    detail: str
    errors: dict[str, str] = Field({}, description="What is wrong with each field at fault.")
    destination: str | None = Field(None, description="That cannot be served, if one is to blame.")
    metric: str | None = None
    bound: float | None = None
    best: float | None = Field(None, description="The best value of the metric that any path has.")
