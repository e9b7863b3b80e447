"""Finding the parts of the blocks, by the tables' directory.

A `Link` or a `User` is two addresses and a few numbers. Each of its attributes is looked up in the
directory where it is used, which keeps calls cheap to make and to compile.
"""

from typing import Any, Protocol

import numpy as np
from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typing import templates
from numba.extending import models, register_model
from numba.np.arrayobj import np_cfarray
from numba.np.numpy_support import from_dtype

from botbeam.tracking import blocks
from botbeam.tracking.blocks import GROUP, OWN, SIZES, TABLE, Tables
from botbeam.tracking.compiled.lanes import intrinsic
from botbeam.tracking.constants import Choice, Filter
from botbeam.tracking.layout import Ledger, Picks, Recall, Scalars, SiteFacts, Terms


class Link(Protocol):
    """One link's `Own` parts. Those that are a row of numbers come as a record of them."""

    constants: Choice
    picks: Any  # `Picks`
    terms: Any  # `Terms`
    ledger: Any  # `Ledger`
    backoffs_db: np.ndarray
    owed: np.ndarray
    answer: np.ndarray
    limits: np.ndarray
    standing: np.ndarray
    beams: int
    victims: int
    #: Pairs have this many beams for each of a victim's.
    each: int
    #: The length of a row of working space.
    work_width: int
    #: How many numbers on the next link's block lies, or 0.
    ahead: int


class User(Protocol):
    """One user's part of a `Group`, with its side's tables and its number of real beams."""

    scalars: Any  # `Scalars`
    numbers: np.ndarray  # the same, as a row
    paths: np.ndarray
    beams: np.ndarray
    forecasts: np.ndarray
    explained: np.ndarray
    whereabouts: np.ndarray
    recall: Any  # `Recall`
    recalled: np.ndarray
    constants: Filter
    tables: Tables[Any]
    size: int
    ahead: int


class _Fields(types.Record):
    """A record that is held by reference wherever it goes."""

    def __init__(self, names: tuple[str, ...], kind: type = np.float64) -> None:
        each = from_dtype(np.dtype(kind))
        members: Any = [(name, {"type": each, "offset": 8 * i}) for i, name in enumerate(names)]
        super().__init__(members, 8 * len(names), True)


class _View(types.Type):
    def __init__(self, dtype: Any, of_user: bool) -> None:
        self.dtype = dtype
        self.of_user = of_user
        super().__init__(f"{'user' if of_user else 'link'}({dtype})")


@register_model(_Fields)
class _FieldsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Fields) -> None:
        super().__init__(manager, kind, ir.ArrayType(ir.IntType(8), kind.size).as_pointer())


@register_model(_View)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, kind: _View) -> None:
        members = [(name, types.voidptr) for name in ("shared", "block")]
        super().__init__(manager, kind, [*members, ("user", types.intp), ("ahead", types.intp)])


# For each attribute: its block, its row of the directory, and a record or the number of its axes.
# An array is in the state's dtype unless one follows. A size has its column in place of axes.
_OF_LINK: dict[str, tuple[Any, ...]] = {
    "constants": ("shared", blocks.CHOICE, _Fields(Choice._fields)),
    "picks": ("block", OWN.picks, _Fields(Picks._fields, np.int64)),
    "terms": ("block", OWN.terms, _Fields(Terms._fields)),
    "ledger": ("block", OWN.ledger, _Fields(Ledger._fields)),
    "backoffs_db": ("block", OWN.backoffs_db, 1, types.float64),
    "owed": ("block", OWN.owed, 2, types.float64),
    "answer": ("block", OWN.answer, 2, types.int64),
    "limits": ("block", OWN.limits, 1, types.float64),
    "standing": ("block", OWN.standing, 2),
    **{name: ("size", SIZES, column) for name, column in blocks.SIZE._asdict().items()},
}
_OF_USER: dict[str, tuple[Any, ...]] = {
    "scalars": ("block", GROUP.scalars, _Fields(Scalars._fields)),
    "numbers": ("block", GROUP.scalars, 1, types.float64),
    "paths": ("block", GROUP.paths, 3),
    "beams": ("block", GROUP.beams, 2),
    "forecasts": ("block", GROUP.forecasts, 3),
    "explained": ("block", GROUP.explained, 2),
    "whereabouts": ("block", GROUP.whereabouts, 2),
    "recall": ("block", GROUP.recall, _Fields(Recall._fields)),
    "recalled": ("block", GROUP.recalled, 3),
    "site_facts": ("shared", TABLE.site_facts, _Fields(SiteFacts._fields)),
    "ways": ("shared", TABLE.ways, 2, types.int64),
    **{n: ("shared", getattr(TABLE, n), 3) for n in ("logged", "by_state")},
    "constants": ("shared", TABLE.constants, _Fields(Filter._fields)),
    "aims": ("shared", TABLE.aims, 1, types.int64),
    "velocities": ("shared", TABLE.velocities, 2, types.float64),
    **{n: ("shared", getattr(TABLE, n), 1) for n in ("peaks", "remainder", "births")},
    **{
        n: ("shared", getattr(TABLE, n), 2)
        for n in ("lobes", "by_cell", "averages", "basis", "by_rank", "way_chances", "marks")
    },
    "size": ("size", SIZES, blocks.SIZE.beams),
}


def _type_of(view: _View, name: str) -> Any:
    if name in ("tables", "ahead"):
        return view if name == "tables" else types.intp
    if (entry := (_OF_USER if view.of_user else _OF_LINK).get(name)) is None:
        return None
    block, _, form, *dtype = entry
    if block == "size":
        return types.intp
    return form if isinstance(form, _Fields) else types.Array((*dtype, view.dtype)[0], form, "C")


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):
    key = _View

    def generic_resolve(self, view: _View, name: str) -> Any:  # type: ignore[override]
        return _type_of(view, name)


@imputils.lower_getattr_generic(_View)
def _look_up(context: Any, builder: Any, kind: _View, value: Any, name: str) -> Any:
    view = context.make_helper(builder, kind, value)
    result = _type_of(kind, name)
    whole = cgutils.intp_t
    if name in ("tables", "ahead"):
        return value if name == "tables" else view.ahead
    block, row, form, *_ = (_OF_USER if kind.of_user else _OF_LINK)[name]
    is_victim = builder.zext(builder.icmp_signed(">", view.user, whole(0)), whole)

    def entry(column: int) -> Any:
        # The victims' number of beams follows the target's, as their rows follow its rows.
        skipped = (1 if block == "size" else blocks.SIDE * blocks.DIRECTORY[1]) * kind.of_user
        index = builder.add(
            whole(row * blocks.DIRECTORY[1] + column), builder.mul(is_victim, whole(skipped))
        )
        number = builder.load(
            builder.gep(builder.bitcast(view.shared, whole.as_pointer()), [index])
        )
        number.set_metadata("invariant.load", builder.module.add_metadata([]))
        return number

    if block == "size":
        return entry(form)
    by_user = kind.of_user and block == "block"
    is_record = isinstance(result, _Fields)
    shape = [entry(1 + by_user + axis) for axis in range(1 if is_record else form)]
    offset = entry(0)
    if by_user:
        step = whole(8 if is_record else result.dtype.bitwidth // 8)
        for length in (*shape, builder.sub(view.user, is_victim)):
            step = builder.mul(step, length)
        offset = builder.add(offset, step)
    start = builder.gep(getattr(view, block), [offset])
    if is_record:
        return builder.bitcast(start, context.get_value_type(result))
    return _array(context, builder, result, start, shape)


def _array(context: Any, builder: Any, kind: Any, start: Any, shape: list[Any]) -> Any:
    signature = kind(types.voidptr, types.UniTuple(types.intp, len(shape)))
    return np_cfarray(context, builder, signature, (start, cgutils.pack_array(builder, shape)))


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return builder.bitcast(
        context.make_array(kind)(context, builder, array).data, cgutils.voidptr_t
    )


@intrinsic
def link_in(_: Any, shared: Any, block: Any, like: Any, ahead: Any) -> Any:
    """The `Link` in these two blocks. `like` is any array of the state's dtype."""
    kind = _View(like.dtype, False)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_helper(builder, kind)
        view.shared = _data(context, builder, shared, arguments[0])
        view.block = _data(context, builder, block, arguments[1])
        view.user = cgutils.intp_t(0)
        view.ahead = arguments[3]
        return view._getvalue()

    return kind(shared, block, like, types.intp), build


@intrinsic
def user_of(_: Any, link: Any, user: Any) -> Any:
    """One of a link's `User`s, of whom 0 is the target."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_helper(builder, link, arguments[0])
        view.user = arguments[1]
        return view._getvalue()

    return _View(link.dtype, True)(link, types.intp), build


@intrinsic
def part(_: Any, memory: Any, offset: Any, shape: Any, dtype: Any) -> Any:
    """The array of this shape and dtype that starts so many bytes into another."""
    kind = types.Array(dtype.dtype, len(shape), "C")

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.gep(_data(context, builder, memory, arguments[0]), [arguments[1]])
        return _array(context, builder, kind, start, cgutils.unpack_tuple(builder, arguments[2]))

    return kind(memory, types.intp, types.UniTuple(types.intp, len(shape)), dtype), build
