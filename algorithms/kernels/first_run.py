"""What a kernel does before its machine code exists.

Compiling takes far longer than interpreting a small problem does. So a call with small arguments is
interpreted, while one process in the background compiles all the kernels and saves them. Each
kernel changes over to its machine code as soon as that is on disk.
"""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from treecast.algorithms.kernels.interpreter import interpret, largest_array

LOCK_NAME = "compiling.lock"  # held by the process in the background, whose id it contains
_SMALL = (
    60_000  # items in the largest array of a call's first arguments; later ones may be mere room
)
_PATIENCE_S = 3.0  # of interpreting; then this process compiles, unless another is doing so
_COMMAND = "import os; os.nice(10); from treecast.algorithms.warmup import warm_up; warm_up()"


@dataclass
class _State:
    allowed: bool = True  # to interpret
    seconds: float = 0.0  # spent on it
    lock: Path | None = None  # known from the first interpreted call


_state = _State()


def has_interpreted() -> bool:
    return _state.lock is not None


@contextmanager
def compiling_at_once() -> Iterator[None]:
    """Interpret nothing for the time being."""
    allowed, _state.allowed = _state.allowed, False
    try:
        yield
    finally:
        _state.allowed = allowed


def interpret_until_compiled(dispatcher: Any, lean: bool) -> None:
    """Hook the method that Numba calls when it has no code in memory for a call's arguments."""
    load_or_compile = dispatcher._compile_for_args

    def choose(*arguments: Any) -> Callable[..., Any]:
        if _state.allowed and largest_array(arguments[:2]) <= _SMALL:
            types, saved = tuple(map(dispatcher.typeof_pyval, arguments)), dispatcher._cache
            if not saved.holds(types, dispatcher.targetctx) and _is_worth_it(saved.cache_path):
                return partial(_timed, dispatcher.py_func, lean)
        return load_or_compile(*arguments)

    dispatcher._compile_for_args = choose


def _timed(function: Callable[..., Any], lean: bool, *arguments: Any) -> Any:
    began = time.perf_counter()
    try:
        return interpret(function, arguments, lean)
    finally:
        _state.seconds += time.perf_counter() - began


def _is_worth_it(folder: str) -> bool:
    """Say whether to interpret once more. The first time, start the compiler."""
    if _state.lock is None:
        kernels = Path(__file__).with_name("__pycache__")
        own = Path(folder).name == kernels.name  # each folder of kernels has a cache of its own
        _state.lock = (kernels if own else Path(folder).parent) / LOCK_NAME
        _start_compiler(_state.lock)
    return _state.seconds < _PATIENCE_S or _is_compiling(_state.lock)


def _start_compiler(lock: Path) -> None:
    """Start it unless it is running, or could save nothing. It outlives this process."""
    with suppress(OSError, ImportError), _locked(lock) as file:
        compiler = subprocess.Popen(
            [sys.executable, "-P", "-c", _COMMAND],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[file.fileno()],
            start_new_session=True,
        )
        threading.Thread(target=compiler.wait, name="treecast-compiler", daemon=True).start()
        file.truncate(0)
        print(compiler.pid, file=file)
        print(
            "treecast: compiling routing kernels in the background; "
            "solving is slower for a minute or so",
            file=sys.stderr,
        )


def _is_compiling(lock: Path) -> bool:
    try:
        with _locked(lock):
            return False
    except (OSError, ImportError) as error:
        return isinstance(error, BlockingIOError)


@contextmanager
def _locked(lock: Path) -> Iterator[Any]:
    import fcntl  # not on every platform

    with lock.open("a", encoding="ascii") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield file
