"""The algorithms by name, with the kinds of problem that each one handles."""

import inspect
import pkgutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import TypeVar

from treecast.algorithms import catalog
from treecast.algorithms.errors import InvalidInput, suggestion
from treecast.algorithms.problem import Feature, Solution

_Route = TypeVar("_Route", bound=Callable[..., Solution])

EVERYTHING = ~Feature.NONE
UNIFORM_BOUNDS = ~(Feature.BOUNDS_FOR_EACH_DESTINATION | Feature.SOURCE_OFFSETS)  # all but these


@dataclass(frozen=True)
class Algorithm:
    name: str
    route: Callable[..., Solution]
    handles: Feature
    needs: Feature
    summary: str
    options: tuple[str, ...]

    def accepts(self, features: Feature) -> bool:
        return features in self.handles and self.needs in features

    def check(self, features: Feature, options: Iterable[str] = ()) -> None:
        """Raise ``InvalidInput`` unless this algorithm takes such a problem and these options."""
        for option in options:
            if option not in self.options:
                takes = f"it takes {', '.join(self.options)}" if self.options else "it takes none"
                hint = suggestion(option, self.options)
                raise InvalidInput(f"{self.name} has no option {option!r} ({takes}){hint}")
        if self.accepts(features):
            return
        if beyond := features & ~self.handles:
            if Feature.SEVERAL_PATH_BOUNDS in beyond:
                beyond &= ~Feature.A_PATH_BOUND
            fault = f"does not handle {beyond.describe()}"
        else:
            fault = f"needs {(self.needs & ~features).describe()}"
        able = ", ".join(other.name for other in algorithms() if other.accepts(features))
        raise InvalidInput(f"{self.name} {fault}; these handle the problem: {able}")


_registered: dict[str, Algorithm] = {}


def register(
    name: str, *, handles: Feature, needs: Feature = Feature.NONE
) -> Callable[[_Route], _Route]:
    """Add ``route(problem, *, option=default, ...) -> Solution`` to the registry.

    It is called only with at least one destination, each of which can be reached within each
    path bound taken alone. Source offsets come as arcs from one added source, so it must read
    metrics from the problem and not from the network. The first line of its docstring is its
    summary.
    """

    def add(route: _Route) -> _Route:
        summary = (inspect.getdoc(route) or name).splitlines()[0]
        options = tuple(inspect.signature(route).parameters)[1:]
        _registered[name] = Algorithm(name, route, handles | needs, needs, summary, options)
        return route

    return add


@cache
def _import_catalog() -> None:
    for module in pkgutil.iter_modules(catalog.__path__):
        import_module(f"{catalog.__name__}.{module.name}")


def algorithms() -> list[Algorithm]:
    """Return every algorithm: those that handle any problem, then the rest, by name."""
    _import_catalog()
    return sorted(_registered.values(), key=lambda a: (a.handles & ~a.needs != EVERYTHING, a.name))


def lookup(name: object) -> Algorithm:
    _import_catalog()
    if not isinstance(name, str) or name not in _registered:
        names = [algorithm.name for algorithm in algorithms()]
        hint = suggestion(name, names)
        raise InvalidInput(f"unknown algorithm {name!r} (there are: {', '.join(names)}){hint}")
    return _registered[name]
