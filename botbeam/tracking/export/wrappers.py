"""The C calls. Each checks what only C can get wrong, and leaves the rest to `compiled.calls`.

They reach `run` through a variable that is filled in when they are linked to it. If they named it,
Numba would optimise the whole filter once more for each of them.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils, types
from numba.np.arrayobj import np_cfarray

from botbeam._core import faults
from botbeam.tracking import calls
from botbeam.tracking.compiled.budget import spare_tokens
from botbeam.tracking.compiled.lanes import intrinsic
from botbeam.tracking.compiled.rows import lean
from botbeam.tracking.compiled.views import Link, link_in, user_of
from botbeam.tracking.layout import UNREAD

RUN_ADDRESS = "botbeam.run"
#: A C array.
Pointer = Any


class Site(NamedTuple):
    """Where a call finds everything."""

    shared: Pointer
    block: Pointer
    #: Room for `most` beams as int64, as much for float64, and a flag for each beam.
    beams: Pointer
    reals: Pointer
    flags: Pointer
    #: The filter's working space, in the state's dtype.
    space: Pointer
    space_length: int
    most: int


def run_types(number: Any) -> tuple[Any, ...]:
    """The types for which the engine compiles `run`, for a state of this type of `number`."""
    whole = types.int64
    real = types.float64
    byte = types.uint8
    arrays = whole[:, ::1], real[:, :, ::1], real[:, ::1], types.boolean[:, ::1]
    call = whole, *arrays, whole, whole, whole, real
    return whole, whole, byte[::1], byte[:, ::1], *call, number[::1]


def site_type(number: Any) -> Any:
    pointers = map(
        types.CPointer,
        (types.uint8, types.uint8, types.int64, types.float64, types.boolean, number),
    )
    return types.NamedTuple((*pointers, types.int64, types.int64), Site)


@intrinsic
def _is_null(_: Any, pointer: Any) -> Any:
    return types.boolean(pointer), lambda _, builder, __, given: cgutils.is_null(builder, given[0])


@intrinsic
def _at(_: Any, pointer: Any, shape: Any) -> Any:
    """`numba.carray`, which cannot be called where allocation is ruled out."""
    array = types.Array(pointer.dtype, len(shape), "C")
    return array(pointer, types.UniTuple(types.intp, len(shape))), np_cfarray


@intrinsic
def _run(_: Any, arguments: Any) -> Any:
    kinds = run_types(arguments[-1].dtype)

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        convention = context.call_conv
        values = cgutils.unpack_tuple(builder, given[0])
        kind = convention.get_function_type(types.int64, kinds).as_pointer()
        variable = cgutils.add_global_variable(builder.module, kind, RUN_ADDRESS)
        variable.linkage = "weak"
        variable.initializer = kind(None)
        run = builder.load(variable)
        status, fault = convention.call_function(builder, run, types.int64, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return fault

    return types.int64(types.Tuple(kinds)), build


@lean
def _link(site: Site) -> Link:
    return link_in(_at(site.shared, (0,)), _at(site.block, (0,)), _at(site.space, (0,)), 0)


@lean
def _call(
    site: Site,
    what: int,
    count: int,
    levels: np.ndarray,
    backoffs_db: np.ndarray,
    flagged: bool,
    user: int,
    number: int,
) -> int:
    """`run` on the first `count` of `site.beams`, and on `site.flags` if they are `flagged`."""
    link = 0, 1, _at(site.shared, (0,)), _at(site.block, (1, 0))
    beams = _at(site.beams, (1, count))
    among = _at(site.flags, (1, flagged * _link(site).beams))
    kind = faults.CODES if what == calls.CODED else faults.DECIBELS
    call = what, beams, levels, backoffs_db, among, user, number, kind, 0.0
    return _run((*link, *call, _at(site.space, (site.space_length,))))


@lean
def _do(site: Site, what: int, count: int, flagged: bool, number: int) -> int:
    """A call that has no readings."""
    none = _at(site.reals, (1, 0, 0))
    return _call(site, what, count, none, none[0], flagged, 0, number)


@lean
def _list_fault(site: Site, beams: Pointer, count: int) -> int:
    if not 0 < count <= site.most:
        return faults.COUNT
    return faults.NULL if _is_null(beams) else faults.OK


@lean
def _flag(site: Site, beams: Pointer, count: int) -> int:
    """Sets `site.flags` to these beams."""
    fault = _list_fault(site, beams, count)
    size = _link(site).beams
    if fault:
        return fault
    flags = _at(site.flags, (size,))
    for beam in range(size):
        flags[beam] = False
    for i in range(count):
        if not 0 <= beams[i] < size:
            return faults.BEAM
        if flags[beams[i]]:
            return faults.REPEATED
        flags[beams[i]] = True
    return faults.OK


@lean
def _tell(
    site: Site,
    what: int,
    beams: Pointer,
    levels_db: Pointer,
    count: int,
    backoffs_db: np.ndarray,
    flagged: bool,
    user: int,
    age: int,
) -> int:
    fault = _list_fault(site, beams, count)
    if fault or _is_null(levels_db):
        return fault or faults.NULL
    for i in range(count):
        site.beams[i] = beams[i]
    is_report = what in (calls.REPORT, calls.CODED)
    levels = _at(levels_db, (1, count, 1 if is_report else 1 + _link(site).victims))
    return _call(site, what, count, levels, backoffs_db, flagged, user, age)


@lean
def ask(site: Site) -> int:
    link = _link(site)
    return -faults.HAS_BUDGET if link.terms.budget else link.picks.probe


@lean
def best_beam(site: Site) -> int:
    link = _link(site)
    return -faults.HAS_BUDGET if link.terms.budget else link.picks.held


@lean
def ask_sweep(site: Site, beams: Pointer, count: int) -> int:
    fault = _list_fault(site, beams, count) or _do(site, calls.SWEEP, count, False, 0)
    for i in range(0 if fault else count):
        beams[i] = site.beams[i]
    return fault


@lean
def ask_power(site: Site, beam: Pointer, backoff_db: Pointer) -> int:
    link = _link(site)
    if _is_null(beam) or _is_null(backoff_db):
        return faults.NULL
    if not link.terms.budget:
        return faults.NO_BUDGET
    site.beams[0] = calls.OWN_CHOICE
    none = _at(site.reals, (1, 0, 0))
    fault = _call(site, calls.GRANT, 1, none, _at(backoff_db, (1, 1)), False, 0, 0)
    beam[0] = site.beams[0]
    return fault


@lean
def promising(site: Site) -> int:
    link = _link(site)
    return int(link.terms.budget > 0 and link.ledger.feedback < UNREAD)


@lean
def tokens(site: Site, left: Pointer) -> int:
    link = _link(site)
    if _is_null(left):
        return faults.NULL
    if not link.terms.budget:
        return faults.NO_BUDGET
    left[0] = spare_tokens(link)
    return faults.OK


@lean
def tell(site: Site, beams: Pointer, levels_db: Pointer, count: int, age: int) -> int:
    what = calls.PROBES if count == 1 else calls.PILOTS
    return _tell(site, what, beams, levels_db, count, _at(site.reals, (1, 0)), False, 0, age)


@lean
def tell_pilots(site: Site, beams: Pointer, levels_db: Pointer, count: int, age: int) -> int:
    return _tell(
        site, calls.PILOTS, beams, levels_db, count, _at(site.reals, (1, 0)), False, 0, age
    )


@lean
def tell_power(
    site: Site, beams: Pointer, levels_db: Pointer, backoffs_db: Pointer, count: int, age: int
) -> int:
    lowered = _at(backoffs_db, (1, count))
    return _list_fault(site, backoffs_db, count) or _tell(
        site, calls.PROBES, beams, levels_db, count, lowered, False, 0, age
    )


@lean
def tell_strongest(
    site: Site, beams: Pointer, levels_db: Pointer, count: int, user: int, age: int
) -> int:
    return _tell(
        site, calls.REPORT, beams, levels_db, count, _at(site.reals, (1, 0)), False, user, age
    )


@lean
def tell_strongest_among(
    site: Site,
    beams: Pointer,
    levels_db: Pointer,
    count: int,
    user: int,
    age: int,
    among: Pointer,
    among_count: int,
) -> int:
    return _flag(site, among, among_count) or _tell(
        site, calls.REPORT, beams, levels_db, count, _at(site.reals, (1, 0)), True, user, age
    )


@lean
def _tell_codes(
    site: Site, beams: Pointer, codes: Pointer, count: int, flagged: bool, user: int, age: int
) -> int:
    fault = _list_fault(site, codes, count)
    for i in range(0 if fault else count):
        site.reals[i] = codes[i]
    return fault or _tell(
        site, calls.CODED, beams, site.reals, count, _at(site.reals, (1, 0)), flagged, user, age
    )


@lean
def tell_report(site: Site, beams: Pointer, codes: Pointer, count: int, user: int, age: int) -> int:
    return _tell_codes(site, beams, codes, count, False, user, age)


@lean
def tell_report_among(
    site: Site,
    beams: Pointer,
    codes: Pointer,
    count: int,
    user: int,
    age: int,
    among: Pointer,
    among_count: int,
) -> int:
    return _flag(site, among, among_count) or _tell_codes(
        site, beams, codes, count, True, user, age
    )


@lean
def skip(site: Site, slots: int) -> int:
    return _do(site, calls.SKIP, 0, False, slots)


@lean
def allow(site: Site, beams: Pointer, count: int) -> int:
    return _flag(site, beams, count) or _do(site, calls.ALLOW, 0, True, 0)


@lean
def allow_all(site: Site) -> int:
    return _do(site, calls.ALLOW, 0, False, 0)


@lean
def set_limit(site: Site, user: int, limit_db: float) -> int:
    link = _link(site)
    if not 1 <= user <= link.victims:
        return faults.USER
    if not abs(limit_db) < math.inf:
        return faults.SETTING
    limits_db = _at(site.reals, (1, 1, 1 + link.victims))
    for each in range(1 + link.victims):
        limits_db[0, 0, each] = limit_db if each == user else user_of(link, each).scalars.limit_db
    return _call(site, calls.RELIMIT, 0, limits_db, _at(site.reals, (1, 0)), False, 0, 0)


@lean
def set_caution(site: Site, caution: float) -> int:
    if not 0 <= caution < math.inf:
        return faults.SETTING
    _link(site).terms.caution = caution
    return _do(site, calls.REFRESH, 0, False, 0)


_INT = types.int32
_DOUBLE = types.float64
_INTS = types.CPointer(_INT)
_DOUBLES = types.CPointer(_DOUBLE)
#: Each call's C arguments, after the link.
ARGUMENTS: dict[Any, tuple[Any, ...]] = {
    ask: (),
    best_beam: (),
    ask_sweep: (_INTS, _INT),
    ask_power: (_INTS, _DOUBLES),
    tokens: (_DOUBLES,),
    promising: (),
    tell: (_INTS, _DOUBLES, _INT, _INT),
    tell_pilots: (_INTS, _DOUBLES, _INT, _INT),
    tell_power: (_INTS, _DOUBLES, _DOUBLES, _INT, _INT),
    tell_strongest: (_INTS, _DOUBLES, _INT, _INT, _INT),
    tell_strongest_among: (_INTS, _DOUBLES, _INT, _INT, _INT, _INTS, _INT),
    tell_report: (_INTS, _INTS, _INT, _INT, _INT),
    tell_report_among: (_INTS, _INTS, _INT, _INT, _INT, _INTS, _INT),
    skip: (_INT,),
    allow: (_INTS, _INT),
    allow_all: (),
    set_limit: (_INT, _DOUBLE),
    set_caution: (_DOUBLE,),
}
#: These return an answer, so their faults are negated.
ANSWERING = (ask, best_beam, promising)
