"""GraphML, streamed through Expat, which gives line numbers and lets entities be refused."""

from typing import Any, NamedTuple, NoReturn
from xml.parsers import expat

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.builder import Attributes, GraphBuilder, Link
from treecast.topologies.errors import error_at, quoted
from treecast.topologies.limits import check_counts, check_nesting
from treecast.topologies.metrics import parse_metrics
from treecast.topologies.numerals import required_number

_NUMERIC = ("int", "integer", "long", "float", "double")
_TRUE = ("true", "1")


class _Key(NamedTuple):
    name: str
    kind: str
    owner: str


class _Element(NamedTuple):
    tag: str
    fields: dict[str, str]
    data: Attributes
    text: list[str]
    line: int


def parse(text: str) -> GraphBuilder:
    check_counts(text.count("<node "), text.count("<edge "))
    reader = _Reader(blank_lines=text[: len(text) - len(text.lstrip())].count("\n"))
    try:
        reader.parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise error_at(reader.line, f"not valid XML: {expat.ErrorString(error.code)}") from None
    if not reader.has_graph:
        raise InvalidInput("there is no <graph>")
    reader.builder.resolve_directions(reader.two_way)
    reader.builder.convert_integer_names()
    return reader.builder


class _Reader:
    def __init__(self, blank_lines: int) -> None:
        self.builder = GraphBuilder()
        self.two_way: list[Link] = []
        self.has_graph = False
        self._blank_lines = blank_lines
        self._keys: dict[str, _Key] = {}
        self._defaults: dict[str, Attributes] = {"graph": {}, "node": {}, "edge": {}}
        self._open: list[_Element] = []
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = lambda text: self._open[-1].text.append(text)
        self.parser.EntityDeclHandler = self.parser.AttlistDeclHandler = self._refuse_declaration

    @property
    def line(self) -> int:
        return self.parser.CurrentLineNumber + self._blank_lines

    def _refuse_declaration(self, *_: Any) -> NoReturn:
        raise error_at(self.line, "XML entity and attribute declarations are not allowed")

    def _start(self, name: str, fields: dict[str, str]) -> None:
        tag = name.rpartition(":")[2].lower()
        fields = {field.lower(): value.strip() for field, value in fields.items()}
        self._open.append(_Element(tag, fields, {}, [], self.line))
        try:
            check_nesting(len(self._open))
            self._check_place(tag)
        except InvalidInput as error:
            raise error_at(self.line, error) from None

    def _check_place(self, tag: str) -> None:
        if len(self._open) == 1 and tag != "graphml":
            raise InvalidInput(f"this is XML, but it starts with {quoted(tag)} and not <graphml>")
        if tag == "hyperedge":
            raise InvalidInput("hyperedges are not supported")
        if tag == "graph" and len(self._open) == 2:  # deeper ones are groups, and are flattened
            if self.has_graph:
                raise InvalidInput("a second graph: keep one in each file")
            self.has_graph = True

    def _end(self, _: str) -> None:
        element = self._open.pop()
        if not self._open:
            return
        parent = self._open[-1]
        if element.tag == "node" and parent.tag == "graph":
            self.builder.add_node(_field(element, "id"), self._data(element), element.line)
        elif element.tag == "edge" and parent.tag == "graph":
            self._add_link(element, parent)
        elif element.tag == "graph" and parent.tag == "graphml":
            self.builder.attributes = self._data(element)
        elif element.tag == "key":
            self._add_key(element)
        elif element.tag == "default":
            parent.data["default"] = element
        elif element.tag == "data":
            name = _field(element, "key")
            _store(parent.data, self._keys.get(name, _Key(name, "string", "all")), element)
        elif element.tag == "nodelabel":  # yEd keeps a node's label in its drawing
            for node in [outer for outer in self._open if outer.tag == "node"][-1:]:
                _store(node.data, _Key("label", "string", "node"), element)

    def _data(self, element: _Element) -> Attributes:
        return self._defaults[element.tag] | element.data

    def _add_key(self, element: _Element) -> None:
        name, fields = _field(element, "id"), element.fields
        kind, owner = fields.get("attr.type", "string").lower(), fields.get("for", "all").lower()
        key = self._keys[name] = _Key(fields.get("attr.name", name), kind, owner)
        for tag, defaults in self._defaults.items():
            if "default" in element.data and owner in (tag, "all"):
                _store(defaults, key, element.data["default"])

    def _add_link(self, element: _Element, graph: _Element) -> None:
        attributes = parse_metrics(self._data(element))
        ends = _field(element, "source"), _field(element, "target")
        self.builder.add_link(*ends, attributes, element.line, attributes.pop("key", None))
        by_default = graph.fields.get("edgedefault", "").lower() == "directed"
        if element.fields.get("directed", str(by_default)).lower() not in _TRUE:
            self.two_way.append(self.builder.links[-1])


def _field(element: _Element, name: str) -> str:
    if name not in element.fields:
        raise error_at(element.line, f"<{element.tag}> has no {name}")
    return element.fields[name]


def _store(attributes: Attributes, key: _Key, element: _Element) -> None:
    if not (text := "".join(element.text).strip()):
        return
    if key.kind in _NUMERIC:
        try:
            attributes[key.name] = required_number(text, quoted(key.name))
        except InvalidInput as error:
            raise error_at(element.line, error) from None
    else:
        attributes[key.name] = text.lower() in _TRUE if key.kind == "boolean" else text
