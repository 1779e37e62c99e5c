"""What Treecast has on one switch, and the commands that turn it into what is wanted.

Groups and meters are never modified. A flow that needs another one gets a new one and is then
replaced, which is atomic; whatever no flow refers to any more is deleted last. Equal groups are
shared between sessions, and no id is stored anywhere but on the switch.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import filterfalse
from operator import itemgetter

from treecast.controller.openflow.messages import (
    AddFlow,
    AddGroup,
    AddMeter,
    Command,
    DeleteFlow,
    DeleteGroup,
    DeleteMeter,
)
from treecast.controller.openflow.rules import Action, Bucket, Entry, Flow, Group, Key, Meter

_KIND = itemgetter(0)  # of an action


def is_plain(flow: Flow | Entry) -> bool:
    """Tell whether a flow has neither group nor meter, and so is its own ``Entry``."""
    return flow.meter is None and "group" not in map(_KIND, flow.actions)


class Table:
    def __init__(
        self,
        group_ids: range,
        meter_ids: range,
        flows: Iterable[Entry] = (),
        groups: Iterable[tuple[int, Group]] = (),
        meters: Iterable[tuple[int, Meter | None]] = (),
    ) -> None:
        self._group_ids, self._meter_ids = group_ids, meter_ids
        self.flows = {entry.key: entry for entry in flows}
        self._groups = {number: group for number, group in groups if number in group_ids}
        self._meters = {number: meter for number, meter in meters if number in meter_ids}
        self._group_id = {group: number for number, group in self._groups.items()}
        self._new_meters: dict[Key | int, int] = {}  # for flows that are not there yet, by owner
        self._resolved: dict[int, tuple[Group, int | None]] = {}  # by identity: some are huge

    def parts_for(self, flows: Collection[Flow]) -> list[Command]:
        """Return the next groups and meters to add. A group waits for those that it refers to."""
        lists = {id(flow.actions): flow.actions for flow in flows}.values()
        missing = {group: None for actions in lists for group in self._missing_groups(actions)}
        unmetered = {_owner(f): f.meter for f in flows if f.meter and self._meter(f) is None}
        if not (missing or unmetered):
            return []
        free = filterfalse(self._groups.__contains__, self._group_ids)
        commands: list[Command] = list(map(AddGroup, free, missing))
        free = filterfalse(self._meters.__contains__, self._meter_ids)
        for (owner, meter), number in zip(unmetered.items(), free, strict=False):
            self._new_meters[owner] = number
            commands.append(AddMeter(number, meter))
        return commands

    def entry_for(self, flow: Flow) -> Entry | None:
        """Return the flow with ids in it, or ``None`` while one of its parts is missing."""
        actions, meter = self._with_ids(flow.actions), self._meter(flow)
        if actions is None or (flow.meter and meter is None):
            return None
        return Entry(flow.key, flow.cookie, actions, meter)

    def unused(self) -> list[Command]:
        """Return deletions of the groups and meters that nothing refers to."""
        self._new_meters.clear()
        if not self._groups and not self._meters:
            return []
        lists = [entry.actions for entry in self.flows.values()]
        lists += [bucket.actions for group in self._groups.values() for bucket in group.buckets]
        groups = {action.value for actions in lists for action in actions if action.kind == "group"}
        meters = {entry.meter for entry in self.flows.values()}
        return [
            *(DeleteGroup(number) for number in self._groups if number not in groups),
            *(DeleteMeter(number) for number in self._meters if number not in meters),
        ]

    def record(self, commands: Iterable[Command], errors: Mapping[int, str]) -> None:
        """Note the commands that the switch has carried out."""
        self._resolved.clear()
        for position, command in enumerate(commands):
            if position in errors:
                continue
            match command:
                case AddFlow():
                    self.flows[command.entry.key] = command.entry
                case DeleteFlow(entry):
                    self.flows.pop(entry.key, None)
                case AddGroup(number, group):
                    self._groups[number], self._group_id[group] = group, number
                case DeleteGroup(number):
                    group = self._groups.pop(number)
                    if self._group_id.get(group) == number:
                        del self._group_id[group]
                case AddMeter(number, meter):
                    self._meters[number] = meter
                case DeleteMeter(number):
                    del self._meters[number]

    def _meter(self, flow: Flow) -> int | None:
        if flow.meter:
            present = self.flows.get(flow.key)
            for number in (present.meter if present else None, self._new_meters.get(_owner(flow))):
                if number and (meter := self._meters.get(number)) and meter[:2] == flow.meter[:2]:
                    return number
        return None

    def _with_ids(self, actions: tuple[Action, ...]) -> tuple[Action, ...] | None:
        resolved = []
        for action in actions:
            if action.kind == "group":
                if (number := self._id_of(action.value)) is None:
                    return None
                action = Action("group", number)
            resolved.append(action)
        return tuple(resolved)

    def _id_of(self, wanted: Group) -> int | None:
        if id(wanted) not in self._resolved:
            group = self._group_with_ids(wanted)
            self._resolved[id(wanted)] = wanted, self._group_id.get(group) if group else None
        return self._resolved[id(wanted)][1]

    def _group_with_ids(self, group: Group) -> Group | None:
        buckets = []
        for bucket in group.buckets:
            actions = self._with_ids(bucket.actions)
            if actions is None:
                return None
            buckets.append(Bucket(actions, bucket.watch))
        return Group(group.kind, tuple(buckets))

    def _missing_groups(self, actions: tuple[Action, ...]) -> Iterator[Group]:
        for action in actions:
            if action.kind != "group":
                continue
            group = self._group_with_ids(action.value)
            if group is None:
                for bucket in action.value.buckets:
                    yield from self._missing_groups(bucket.actions)
            elif group not in self._group_id:
                yield group


def _owner(flow: Flow) -> Key | int:
    return (flow.meter and flow.meter.port) or flow.key
