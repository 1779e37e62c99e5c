"""SteinLib's STP format, and the subset of it that PACE 2018 uses."""

import io

from treecast.algorithms.errors import InvalidInput
from treecast.topologies.builder import GraphBuilder, Link
from treecast.topologies.errors import error_at, quoted
from treecast.topologies.limits import MAX_LINKS, MAX_NODES, check_size
from treecast.topologies.numerals import plain_number, required_number

# These change the problem, so to skip them would answer another question.
_OTHER_PROBLEMS = {"maximumdegrees": "degree limits", "nodeweights": "node weights"}


def parse(text: str) -> GraphBuilder:
    reader = _Reader()
    number = 0
    for number, line in enumerate(io.StringIO(text), 1):
        if words := line.partition("#")[0].lower().split():
            try:
                reader.take(words, number)
            except InvalidInput as error:
                raise error_at(number, error) from None
    return reader.finish(number)


class _Reader:
    def __init__(self) -> None:
        self.builder = GraphBuilder()
        self.section: str | None = None
        self.complete = False
        self.two_way: list[Link] = []
        self.roots: list[int] = []
        self.terminals: list[int] = []
        self.declared: dict[str, tuple[int, int]] = {}  # a count, and the line that gives it

    def take(self, words: list[str], line: int) -> None:
        keyword = words[0]
        if keyword == "section":
            self._open(" ".join(words[1:]))
        elif keyword == "end":
            self.complete |= self.section == "terminals"
            self.section = None
        elif keyword == "eof":
            self.complete = True
        elif self.section == "graph":
            self._graph_line(words, line)
        elif self.section == "terminals":
            self._terminal_line(words, line)
        elif self.section == "coordinates" and keyword == "dd" and len(words) == 4:
            position = tuple(required_number(word, "a coordinate") for word in words[2:])
            self.builder.nodes[self._node(words[1])]["pos"] = position
        elif self.section is None and keyword in ("e", "a", "t"):
            raise InvalidInput(f"{keyword.upper()} stands outside any section")

    def _open(self, section: str) -> None:
        if section in _OTHER_PROBLEMS:
            raise InvalidInput(f"{_OTHER_PROBLEMS[section]} are not supported")
        self.section = section

    def _graph_line(self, words: list[str], line: int) -> None:
        match words:
            case ["e" | "a" as kind, source, target, weight]:
                attributes = {"weight": required_number(weight, "the weight")}
                self.builder.add_link(self._node(source), self._node(target), attributes, line)
                if kind == "e":
                    self.two_way.append(self.builder.links[-1])
            case ["nodes", count]:
                self.builder.nodes = {
                    node: {} for node in range(1, self._declare("nodes", count, line) + 1)
                }
            case ["edges" | "arcs" as things, count]:
                self._declare(things, count, line)
            case _:
                raise _unexpected(words, "Nodes, Edges, Arcs or 'E node node weight'")

    def _terminal_line(self, words: list[str], line: int) -> None:
        match words:
            case ["t", node]:
                self.terminals.append(self._node(node))
            case ["root", node]:
                self.roots.append(self._node(node))
            case ["terminals", count]:
                self._declare("terminals", count, line)
            case _:
                raise _unexpected(words, "Terminals, Root or 'T node'")

    def _declare(self, things: str, text: str, line: int) -> int:
        count = required_number(text, f"the number of {things}")
        check_size(count, MAX_LINKS if things in ("edges", "arcs") else MAX_NODES, things)
        if not isinstance(count, int) or count < 0:
            raise InvalidInput(f"the number of {things} cannot be {quoted(text)}")
        if things in self.declared:
            raise InvalidInput(f"the number of {things} is given twice")
        self.declared[things] = count, line
        return count

    def _node(self, word: str) -> int:
        node = plain_number(word)
        if isinstance(node, int) and node in self.builder.nodes:
            return node
        if "nodes" not in self.declared:
            raise InvalidInput("the line 'Nodes N' must come first")
        raise InvalidInput(f"{quoted(word)} is not a node: they are 1 to {len(self.builder.nodes)}")

    def finish(self, last_line: int) -> GraphBuilder:
        if "nodes" not in self.declared:
            raise InvalidInput("there is no 'SECTION Graph' with a line 'Nodes N'")
        if not self.complete:
            raise error_at(last_line, "the file ends too early: END or EOF is missing")
        self._check_counts()
        self.builder.resolve_directions(self.two_way)
        if sources := self.roots or self.terminals[:1]:
            destinations = [node for node in self.terminals if node not in sources]
            self.builder.attributes = {"sources": sources, "destinations": destinations}
        return self.builder

    def _check_counts(self) -> None:
        listed = {
            "edges": len(self.two_way),
            "arcs": len(self.builder.links) - len(self.two_way),
            "terminals": len(self.terminals),
        }
        if "arcs" not in self.declared:  # some files count their arcs as edges
            listed["edges"] = len(self.builder.links)
        for things, (count, line) in self.declared.items():
            if listed.get(things, count) != count:
                raise error_at(
                    line, f"{count} {things} are declared, but {listed[things]} are listed"
                )


def _unexpected(words: list[str], expected: str) -> InvalidInput:
    return InvalidInput(f"expected {expected}, not {quoted(' '.join(words))}")
