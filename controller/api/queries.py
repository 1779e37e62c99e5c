"""The query parameters of each route. The same models check them and describe them."""

from typing import Annotated, Any, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from treecast.algorithms.errors import suggestion
from treecast.controller.model import names
from treecast.controller.model.events import Event, Kind
from treecast.controller.model.specs import Group, Host

PAGE, LONGEST_PAGE = 100, 1000
ID_PATTERN = r"^[0-9a-f]{1,16}$"
_KINDS = get_args(Kind)


def _digits(value: Any) -> Any:
    if not (value.isascii() and value.isdigit() and len(value) < 20):
        raise ValueError("it must be a whole number")
    return value


def _flag(word: Any) -> bool:
    if word not in ("true", "false"):
        raise ValueError("it must be true or false")
    return bool(word == "true")


def _kinds(text: str) -> str:
    for kind in set(text.split(",")).difference(_KINDS):
        raise ValueError(f"{kind[:40]!r} is none of {', '.join(_KINDS)}{suggestion(kind, _KINDS)}")
    return text


_Whole = BeforeValidator(_digits)
_Flag = Annotated[bool, BeforeValidator(_flag)]
_Limit = Annotated[int, Field(ge=1, le=LONGEST_PAGE), _Whole]
_Id = Annotated[str, Field(pattern=ID_PATTERN)]
_EventId = Annotated[int, Field(ge=0, lt=2**53), _Whole]
_LinkId = Annotated[
    str, Field(pattern=names.LINK), AfterValidator(lambda text: str(names.Link.parse(text).cable))
]
_KindList = Annotated[
    str,
    AfterValidator(_kinds),
    Field(json_schema_extra={"pattern": "^({0})(,({0}))*$".format("|".join(_KINDS))}),
]


class Parameters(BaseModel):
    model_config = ConfigDict(extra="forbid")


class SessionQuery(Parameters):
    cursor: _Id = Field("0", description="The `next` of the page before.")
    limit: _Limit = PAGE


class PlanQuery(Parameters):
    session: str | None = Field(None, json_schema_extra={"pattern": ID_PATTERN})


class RebalanceQuery(Parameters):
    dry_run: _Flag = False


class TopologyQuery(Parameters):
    model_config = ConfigDict(extra="ignore")  # as it was released
    down: _Flag = Field(False, description="Also list what has been seen and is down.")


class GroupQuery(Parameters):
    lacking: _Flag = Field(False, description="Only those that lack a session, for any sender.")


class TraceQuery(Parameters):
    group: Group
    host: Host
    vlan: Annotated[int, Field(ge=1, le=4094), _Whole] | None = None
    source: Host | None = None


class EventQuery(Parameters):
    limit: _Limit = PAGE
    cursor: _EventId | None = Field(None, description="Only earlier events.")
    after: _EventId | None = Field(None, description="Only later events, and the oldest first.")
    wait: Annotated[int, Field(ge=0, le=60), _Whole] = Field(
        0, description="With `after`: the seconds to wait for an event, if there is none."
    )
    session: _Id | None = None
    link: _LinkId | None = None
    kind: _KindList | None = Field(None, description="One, or several with commas between.")

    def wants(self, event: Event) -> bool:
        return (
            self.session in (None, event.session)
            and self.link in (None, event.link)
            and (self.kind is None or event.kind in self.kind.split(","))
        )
