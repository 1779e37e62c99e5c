"""What all answers are made of."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema

from treecast.controller.model import names
from treecast.controller.model.names import dpid_text

Json = dict[str, Any]
Dpid = Annotated[str, Field(json_schema_extra={"pattern": "^[0-9a-f]{16}$"})]
LinkId = Annotated[str, Field(json_schema_extra={"pattern": names.LINK})]
Number = Annotated[int | float, WithJsonSchema({"type": "number"})]  # 2 is not written as 2.0


class Answer(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Hop(Answer):
    """A link, in the direction in which packets cross it."""

    id: LinkId
    src: Dpid
    src_port: int
    dst: Dpid
    dst_port: int

    @classmethod
    def along(cls, link: names.Link, **more: Any) -> Self:
        (a, p), (b, q) = link
        return cls(
            id=str(link.cable), src=dpid_text(a), src_port=p, dst=dpid_text(b), dst_port=q, **more
        )
