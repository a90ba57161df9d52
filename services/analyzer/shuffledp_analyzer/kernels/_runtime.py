"""How kernels are compiled, given memory and spread over cores."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, types
from numpy.typing import DTypeLike, NDArray

from shuffledp.machine import usable_cores

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

CACHE_LINE = 64

_PIECE = 2**17  # Items whose arrays stay in cache from one NumPy call to the next.

# NumPy's error model drops the zero check on division, which would stop loops from vectorising.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class Kernel:
    """A function compiled for exactly one signature, on first use."""

    def __init__(self, function: Callable[..., None], arguments: Sequence[Any]) -> None:
        self.function = function
        self.signature = types.void(*arguments)
        self._compiled: Callable[..., None] | None = None
        self._lock = threading.Lock()

    def load(self) -> Callable[..., None]:
        with self._lock:
            if self._compiled is None:
                try:
                    self._compiled = self.compile(cache=True)
                except (RuntimeError, OSError):  # No cache folder is writable, or its disk is full.
                    self._compiled = self.compile(cache=False)
            return self._compiled

    def compile(self, *, cache: bool) -> Callable[..., None]:
        compiled: Callable[..., None] = njit(self.signature, cache=cache, **_OPTIONS)(self.function)
        return compiled

    def __call__(self, *arguments: Array | int) -> None:
        self.load()(*arguments)


KERNELS: list[Kernel] = []


def kernel(*arguments: Any) -> Callable[[Callable[..., None]], Kernel]:
    """Declare a kernel by the numba types of its arguments. It writes its results into arrays."""

    def declare(function: Callable[..., None]) -> Kernel:
        KERNELS.append(Kernel(function, arguments))
        return KERNELS[-1]

    return declare


def inlined(function: Function) -> Function:
    """Declare a function that only kernels call."""
    return cast(Function, njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def readable(element: Any) -> Any:
    """The type of an input row. Writable arrays convert to it, so one compilation serves both."""
    return types.Array(element, 1, "C", readonly=True)


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, so that no query has to wait for that."""
    for declared in KERNELS:
        declared.load()


def contiguous(values: Array, dtype: DTypeLike) -> Array:
    """Return the values as a plain, aligned, contiguous array, copying them only if need be."""
    return np.require(values, dtype, ["C", "A", "E"])


def aligned_zeros(*shape: int, dtype: DTypeLike) -> Array:
    """Return zeros that start on a cache line, so that no vector straddles two lines."""
    length = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(length + CACHE_LINE, np.uint8)
    skip = -memory.ctypes.data % CACHE_LINE
    return memory[skip : skip + length].view(dtype).reshape(shape)


def round_up(value: int, multiple: int) -> int:
    return value + -value % multiple


def thread_count() -> int:
    """The cores this process may run on, or NUMBA_NUM_THREADS if that is fewer."""
    cores = usable_cores()
    wanted = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, min(cores, int(wanted))) if wanted.isdecimal() else cores


def share_out(length: int, least: int) -> list[range]:
    """Cut range(length) into one part per thread, or fewer, so that each has `least` items."""
    count = max(1, min(thread_count(), length // max(1, least)))
    return [range(*ends) for ends in pairwise(length * i // count for i in range(count + 1))]


def in_threads(work: Callable[[Item], Result], parts: Sequence[Item]) -> list[Result]:
    """Work on all parts at once. No thread outlives the call, so the process may fork later."""
    with ThreadPoolExecutor(len(parts), thread_name_prefix="kernel") as pool:
        others = pool.map(work, parts[1:])
        return [work(parts[0]), *others]


def pieces(whole: range, length: int) -> list[slice]:
    """Cut a range into slices of at most `length` items."""
    return [slice(start, min(start + length, whole.stop)) for start in whole[::length]]


def drain_in_threads(
    work: Callable[[Iterator[Item]], Result], items: Sequence[Item]
) -> list[Result]:
    """Call `work` once on each thread. Every item goes to whichever thread asks for it first."""
    waiting = deque(items)

    def next_items() -> Iterator[Item]:
        with suppress(IndexError):
            while True:
                yield waiting.popleft()

    return in_threads(work, [next_items() for _ in share_out(len(items), 1)])


def for_each_piece(work: Callable[[slice], object], length: int) -> None:
    """Do array arithmetic on range(length) in pieces that fit the cache, and on every core."""

    def work_on_part(part: range) -> None:
        for piece in pieces(part, _PIECE):
            work(piece)

    in_threads(work_on_part, share_out(length, _PIECE))
