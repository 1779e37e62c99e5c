"""How kernels are compiled, and how their machine code is kept between runs."""

import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, types
from numba.core.runtime import rtsys
from numba.core.types.misc import unliteral

from treecast.algorithms.kernels.first_run import interpret_until_compiled

_Function = TypeVar("_Function", bound=Callable[..., Any])

_IMPORT = re.compile(r"^(?:import ([\w.]+)|from ([\w.]+) import (\([^)]*|.*))", re.MULTILINE)


def kernel(function: _Function) -> _Function:
    """Compile on first use, keep the machine code on disk, and release the GIL while it runs."""
    return _cached(function, _nrt=True)


def lean_kernel(function: _Function) -> _Function:
    """A kernel that creates no array, and so need not count references to those it is given."""
    return _cached(function, _nrt=False, error_model="numpy")


def step(function: _Function) -> _Function:
    """A part of a kernel: it creates no array, and Python cannot call it."""
    return _internal(function)


def inline(function: _Function) -> _Function:
    """A step so small that it is copied into its callers."""
    return _internal(function, forceinline=True)


def _cached(function: _Function, **options: Any) -> _Function:
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
    with suppress(RuntimeError, OSError):  # installed without its source: code stays in memory
        dispatcher._cache = _Cache(function)
        if function.__module__.startswith("treecast.") and not numba.config.DISABLE_JIT:
            interpret_until_compiled(dispatcher, lean=not options["_nrt"])
    return cast(_Function, dispatcher)


def _internal(function: _Function, **options: Any) -> _Function:
    dispatcher = numba.njit(
        _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy", **options
    )(getattr(function, "py_func", function))
    if not numba.config.DISABLE_JIT:
        # Otherwise it is compiled again for each width of integer and each constant argument.
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(_widen, args)), kws)
    return cast(_Function, dispatcher)


def _widen(argument: Any) -> Any:
    return types.int64 if isinstance(argument, types.Integer) else unliteral(argument)


class _ReadOnlyLocator(caching.InTreeCacheLocator):
    """The package's own folder, for when nowhere can be written to."""

    def ensure_cache_path(self) -> None:
        pass


class _StampedCode(caching.CompileResultCacheImpl):
    """Numba writes an index before the code that it names, so the code bears the stamp as well."""

    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _ReadOnlyLocator)

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self.stamp = _stamp(function.__module__)

    def reduce(self, compiled: Any) -> Any:
        return self.stamp, super().reduce(compiled)

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        stamp, code = payload
        return super().rebuild(target_context, code) if stamp == self.stamp else None


class _Cache(caching.FunctionCache):
    """Numba's cache watches only the kernel's own file, though the code of callees is in it too.

    Code is saved in the package's folder, else in the user's cache, else not at all. What was
    compiled ahead is still read from the package's folder once that has become read-only.
    """

    _impl_class = _StampedCode

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        own_folder = str(Path(function.__code__.co_filename).with_name("__pycache__"))
        self._indexes = [
            caching.IndexDataCacheFile(folder, self._impl.filename_base, self._impl.stamp)
            for folder in dict.fromkeys([self.cache_path, own_folder])
        ]
        self._cache_file = self._indexes[0]

    def holds(self, sig: Any, target_context: Any) -> bool:
        """Say whether code for these types of arguments has been saved."""
        for index in self._indexes:
            with suppress(Exception):  # as in load_overload
                if self._index_key(sig, target_context.codegen()) in index._load_index():
                    return True
        return False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import all of its compiler, which takes longer than all the rest.
        rtsys.initialize(target_context)
        for index in self._indexes:
            try:
                if payload := index.load(self._index_key(sig, target_context.codegen())):
                    return self._impl.rebuild(target_context, payload)
            except Exception:  # a damaged file, or one that names a class that has gone
                with suppress(OSError):
                    index.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full or read-only disk costs only the next run's time
            super().save_overload(sig, data)


@cache
def _stamp(module: str) -> str:
    """Return a digest of a module and of all that it imports from its own top-level package."""
    found, waiting = {module}, [module]
    while waiting:
        fresh = _imports(waiting.pop()) - found
        found |= fresh
        waiting += fresh
    return hashlib.sha256("".join(map(_source, sorted(found))).encode()).hexdigest()


@cache
def _imports(module: str) -> set[str]:
    names = set()
    for plain, origin, members in _IMPORT.findall(_source(module)):
        names |= {plain or origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", members))}
    package = module.partition(".")[0]
    return {name for name in names if name.startswith(f"{package}.") and name in sys.modules}


@cache
def _source(module: str) -> str:
    path = getattr(sys.modules[module], "__file__", None)
    return Path(path).read_text(encoding="utf-8") if path else ""


class _Notice(event.Listener):
    """Says once why the first run is slow."""

    given = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.startswith("treecast."):
            self.given = True
            print("treecast: compiling routing kernels; this takes up to a minute", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())
