"""Runs a kernel's source as plain Python, with the same result as its machine code.

That holds as long as a kernel overflows no 64-bit integer and divides nothing by zero. A lean
kernel gets views of its arrays, whose items are read several times faster than NumPy's. A view has
``len``, ``shape`` and one index for each dimension, and no other feature of an array.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np
from numba.extending import is_jitted


def interpret(function: Callable[..., Any], arguments: tuple[Any, ...], lean: bool) -> Any:
    """Call a kernel's Python function, and those of the kernels that it calls."""
    with np.errstate(all="ignore"):
        return _plain(function)(*(_view(arguments) if lean else arguments))


def largest_array(argument: Any) -> int:
    """Return the size of the largest array in an argument, which may be a tuple."""
    if isinstance(argument, tuple):
        return max(map(largest_array, argument), default=0)
    return argument.size if isinstance(argument, np.ndarray) else 0


@cache
def _plain(function: Any) -> Callable[..., Any]:
    """Return a copy of the function that sees plain functions in place of compiled ones."""
    used = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    callees = {name: _plain(callee.py_func) for name, callee in used.items() if is_jitted(callee)}
    return FunctionType(function.__code__, function.__globals__ | callees, function.__name__)


def _view(argument: Any) -> Any:
    """Return an object that shares the argument's memory, and yields Python's own numbers."""
    if isinstance(argument, tuple):
        return getattr(argument, "_make", tuple)(map(_view, argument))
    if isinstance(argument, np.generic):
        return argument.item()
    if not isinstance(argument, np.ndarray):
        return argument
    if argument.dtype.names is None:
        return argument.data
    return list((_structure(argument.dtype) * len(argument)).from_buffer(argument.data))


@cache
def _structure(record: np.dtype[Any]) -> type[ctypes.Structure]:
    return np.ctypeslib.as_ctypes_type(record)
