"""The one place for Numba: compiling the CPU steps, and running them over a batch on threads."""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
import torch
from numba.core import caching, compiler, serialize
from numba.extending import _Intrinsic, is_jitted

from botbeam._runtime import code_cache

_SETTINGS: Any = numba.config
# These let sums be vectorised. "nnan" and "ninf" are left out: NaN and -inf are readings.
_FAST_MATH = frozenset({"arcp", "contract", "nsz", "reassoc"})
# A thread is worth waking for this much work, and Ctrl-C waits for at most that much.
_LEAST_MICROSECONDS = 200
_MOST_MICROSECONDS = 20_000


def compiled(function: Any = None, /, *, allocates: bool = True, **options: Any) -> Any:
    """Decorates a module's function for Numba, with or without `numba.njit`'s options.

    It runs without the GIL, divides by zero as NumPy does, and checks no index.

    Args:
        allocates: False makes creating an array a compile error, and spares the reference
            count on every array argument and view.
    """
    if function is None:
        return functools.partial(compiled, allocates=allocates, **options)
    if function.__closure__:
        raise TypeError(f"{function.__name__} is a closure, which cannot be cached")
    # Read now, so that an edit made while the program runs is not taken for the running code.
    _source_digest(_package_of(function))
    defaults: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": allocates}
    return numba.njit(**defaults | {"fastmath": set(_FAST_MATH)} | options)(function)


def prepare(function: Any, *examples: Any) -> Callable[..., Any]:
    """Compile a `compiled` function for arguments like `examples`, or load it from disk.

    The result never compiles and does not look at types, so its arrays must have the examples'
    dtypes, dimensions and layouts. With `NUMBA_BOUNDSCHECK=1` it checks them. It cannot be
    pickled: prepare it again in `_bind`.
    """
    if _SETTINGS.DISABLE_JIT:
        return function
    types = tuple(numba.typeof(example) for example in examples)
    entry = _compile(function, types)
    return functools.partial(_call_checked, entry, types) if _SETTINGS.BOUNDSCHECK else entry


def bitcode_of(function: Any, types: tuple[Any, ...]) -> tuple[str, bytes]:
    """The symbol of a `compiled` function for these Numba types, and its LLVM module.

    The module holds all that it calls, and comes from the same cache as `prepare`'s code.
    """
    _compile(function, types)
    result = function.overloads[types]
    return result.fndesc.mangled_name, result.library._get_module_for_linking().as_bitcode()


def derived(
    make: Callable[..., bytes], functions: Sequence[Any], *variant: str | tuple[str, ...]
) -> bytes:
    """`make(*variant)`, kept on disk until its package or one of `functions` changes."""
    name = _name_of(make, variant)
    versions = (_version_of(each.py_func) for each in functions)
    version = _digest(_source_digest(_package_of(make)), *versions)
    code = code_cache.load(name, version)
    if code is None:
        _announce()
        code = make(*variant)
        if _has_source(make):
            code_cache.store(name, version, code)
    return code


def over_links(
    function: Callable[..., Any],
    links: int,
    *arguments: Any,
    microseconds: float = 20.0,
    scratch: np.ndarray | None = None,
) -> None:
    """Call `function(first_link, stop_link, *arguments)` on stretches that cover all `links`.

    It uses up to `torch.get_num_threads()` threads, this one included. After Ctrl-C or an error
    no new stretch starts, and those under way are finished before it is raised.

    Args:
        microseconds: A rough time for one link, which sets the stretches' length.
        scratch: Working space, passed as one more argument. Other threads get their own like it.
    """
    threads = max(1, min(torch.get_num_threads(), int(links * microseconds / _LEAST_MICROSECONDS)))
    own = arguments if scratch is None else (*arguments, scratch)
    if threads == 1 and links * microseconds <= _MOST_MICROSECONDS:
        function(0, links, *own)
        return
    # Several stretches for each thread, so that one that wakes late holds nobody up.
    length = max(1, min(-(-links // (4 * threads)), int(_MOST_MICROSECONDS / microseconds)))
    waiting = deque(range(0, links, length))

    def work(arguments: tuple[Any, ...]) -> None:
        try:
            while True:
                try:
                    first = waiting.popleft()
                except IndexError:
                    return
                function(first, min(first + length, links), *arguments)
        finally:
            waiting.clear()

    helpers = []
    try:
        # No thread can be had while Python shuts down, or past a limit on their number.
        with contextlib.suppress(RuntimeError):
            for _ in range(min(threads, links) - 1):
                theirs = arguments if scratch is None else (*arguments, np.empty_like(scratch))
                helpers.append(_pool(os.getpid()).submit(work, theirs))
        work(own)
    finally:
        waiting.clear()
        errors = [helper.exception() for helper in helpers if not helper.cancel()]
    for error in errors:
        if error is not None:
            raise error


def _compile(function: Any, types: tuple[Any, ...]) -> Any:
    if not isinstance(function._cache, _DiskCache):
        function._cache = _DiskCache(function.py_func)
    return function.compile(types)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork leaves the threads behind."""
    return ThreadPoolExecutor(os.cpu_count(), "botbeam")


def _call_checked(entry: Callable[..., Any], types: tuple[Any, ...], *arguments: Any) -> Any:
    for index, (argument, expected) in enumerate(zip(arguments, types, strict=True)):
        if not isinstance(expected, numba.types.Number) and numba.typeof(argument) != expected:
            raise TypeError(f"argument {index} is {numba.typeof(argument)}, not {expected}")
    return entry(*arguments)


class _DiskCache(caching.NullCache):
    """Numba's cache interface for one entry point, whose code includes all that it calls."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._version = _version_of(function)

    def load_overload(self, types: Any, context: Any) -> Any:
        context.refresh()
        code = code_cache.load(self._name(types, context), self._version)
        if code is None:
            _announce()
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, types: Any, result: Any) -> None:
        # Dynamic globals are addresses in this process.
        if _has_source(self._function) and not result.library.has_dynamic_globals:
            name = self._name(types, result.target_context)
            code_cache.store(name, self._version, serialize.dumps(result._reduce()))

    def _name(self, types: Any, context: Any) -> str:
        return _name_of(self._function, [*map(str, types), context.codegen().magic_tuple()])


def _name_of(function: Any, variant: object) -> str:
    """Variants that may be in use side by side, as on a cluster with one file system."""
    settings = sys.implementation.cache_tag, bool(_SETTINGS.BOUNDSCHECK), int(_SETTINGS.OPT)
    return f"{function.__name__}-{_digest(function.__module__, variant, settings)}"


def _version_of(function: Any) -> str:
    own = Path(__file__).read_bytes() if os.path.isfile(__file__) else None
    return _digest(numba.__version__, np.__version__, own, *_inputs(function, set()))


def _has_source(function: Any) -> bool:
    """With no source to read, a change could not be noticed."""
    return os.path.isfile(inspect.getfile(function))


def _inputs(function: Any, seen: set[Any]) -> Iterator[object]:
    """The sources and constants that get compiled into `function`, from whichever package."""
    seen.add(function)
    yield _source_digest(_package_of(function))
    names = sorted(_names(function.__code__))
    values = [function.__globals__.get(name) for name in names]
    ours = function.__module__.partition(".")[0]
    for module in [value for value in values if isinstance(value, ModuleType)]:
        if module.__name__.partition(".")[0] == ours:
            values += [vars(module).get(name) for name in names]
    for value in values:
        if is_jitted(value):
            if value.py_func not in seen:
                yield from _inputs(value.py_func, seen)
        elif isinstance(value, _Intrinsic):
            # It may lay out memory by the named tuples that its module knows.
            known = sorted(value._defn.__globals__.items())
            yield [each._fields for _, each in known if hasattr(each, "_fields")]
        elif isinstance(value, np.ndarray):
            yield value.dtype, value.shape, value.tobytes()
        elif isinstance(value, int | float | complex | str | tuple | np.generic):
            yield value


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _package_of(function: Any) -> Path:
    """The folder of its layer, such as `botbeam/tracking`."""
    depth = function.__module__.count(".")
    return Path(inspect.getfile(function)).parents[max(depth - 2, 0)]


@functools.cache
def _source_digest(package: Path) -> str:
    # An editor's lock file can be a link to nothing.
    return _digest(*(path.read_bytes() for path in sorted(package.rglob("*.py")) if path.is_file()))


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _announce() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("botbeam: compiling for this machine; later runs reuse the result", file=sys.stderr)
