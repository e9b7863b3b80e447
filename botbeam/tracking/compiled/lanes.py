"""Explicit vectors for Numba: in `for c in blocks(n)`, `row[c]` is eight numbers at once.

The step's rows are short. LLVM's own vectoriser would spend most of a loop on checks for overlap
and on its remainder, so rows are padded to whole blocks instead. A scalar that meets a vector
takes the vector's dtype, so one source serves float32 and float64. LLVM splits the vectors to
fit whatever the CPU has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, imputils, types
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model

from botbeam.tracking.layout import LANES

_FLAGS = ("arcp", "contract", "nsz", "reassoc")
_INT = ir.IntType(32)
# Its functions lose their first parameter, which a type checker cannot follow.
intrinsic: Callable[[Any], Any] = extending.intrinsic


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


class Block(types.Type):
    """The index of a block's first number."""

    def __init__(self) -> None:
        super().__init__("block")


class Blocks(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("blocks", Block())


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


@register_model(Block)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Block) -> None:
        super().__init__(manager, kind, cgutils.intp_t)


@register_model(Blocks)
class _BlocksModel(models.StructModel):
    def __init__(self, manager: Any, kind: Blocks) -> None:
        members = [("next", types.EphemeralPointer(types.intp)), ("stop", types.intp)]
        super().__init__(manager, kind, members)


@intrinsic
def blocks(_: Any, length: Any) -> Any:
    """The blocks of a row, whose `length` must be a whole number of them."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        state = context.make_helper(builder, Blocks())
        state.next = cgutils.alloca_once_value(builder, cgutils.intp_t(0))
        state.stop = arguments[0]
        return state._getvalue()

    return Blocks()(types.intp), build


@lower_builtin("iternext", Blocks)
@imputils.iternext_impl(imputils.RefType.UNTRACKED)
def _next_block(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    state = context.make_helper(builder, Blocks(), arguments[0])
    start = builder.load(state.next)
    result.set_valid(builder.icmp_signed("<", start, state.stop))
    result.yield_(start)
    builder.store(builder.add(start, start.type(LANES)), state.next)


def _declare(operation: Any, rule: Callable[..., Any]) -> None:
    """Type `operation` by `rule`, which gives the result's type, or None if it does not apply."""

    def generic(_: Any, arguments: Any, keywords: Any) -> Any:
        result = rule(*arguments)
        return None if result is None else result(*map(types.unliteral, arguments))

    members = {"key": operation, "generic": generic}
    templates.infer_global(operation)(type("Lanes", (templates.AbstractTemplate,), members))


def _is_row(row: Any, index: Any) -> bool:
    contiguous = isinstance(row, types.Array) and (row.ndim, row.layout) == (1, "C")
    return contiguous and isinstance(index, Block)


def _address(context: Any, builder: Any, kind: Any, row: Any, start: Any) -> Any:
    array = context.make_array(kind)(context, builder, row)
    if context.enable_boundscheck:
        for index in (start, builder.add(start, start.type(LANES - 1))):
            cgutils.do_boundscheck(context, builder, index, builder.extract_value(array.shape, 0))
    vector = context.get_value_type(Vector(kind.dtype))
    return builder.bitcast(builder.gep(array.data, [start], inbounds=True), vector.as_pointer())


def _spread(context: Any, builder: Any, kind: Any, value: Any, vector: Vector) -> Any:
    """A vector as it is, or a scalar in every lane."""
    if isinstance(kind, Vector):
        return value
    empty = context.get_value_type(vector)(ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, vector.dtype), _INT(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT, LANES)(None))


def _vector_among(*kinds: Any) -> Vector | None:
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    numbers = all(isinstance(kind, Vector | types.Float | types.Integer) for kind in kinds)
    return vectors.pop() if numbers and len(vectors) == 1 else None


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args, arguments, strict=True)
        return emit(builder, *(_spread(context, builder, *p, signature.return_type) for p in pairs))

    return build


_declare(operator.getitem, lambda row, index: Vector(row.dtype) if _is_row(row, index) else None)
_declare(operator.setitem, lambda row, index, _: types.none if _is_row(row, index) else None)


@lower_builtin(operator.getitem, types.Array, Block)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature.args[0], *arguments), align=4)


@lower_builtin(operator.setitem, types.Array, Block, types.Any)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    row, _, kind = signature.args
    value = _spread(context, builder, kind, arguments[2], Vector(row.dtype))
    builder.store(value, _address(context, builder, row, *arguments[:2]), align=4)
    return context.get_dummy_value()


for _name in ("add", "sub", "mul", "truediv"):
    _instruction = "f" + _name.removeprefix("true")
    _build = _lanewise(lambda b, x, y, name=_instruction: getattr(b, name)(x, y, flags=_FLAGS))
    for _operation in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _declare(_operation, _vector_among)
        for _operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(_operation, *_operands)(_build)


def _call(builder: Any, name: str, vector: Any) -> Any:
    suffix = f"v{LANES}{vector.type.element.intrinsic_name}"
    kind = ir.FunctionType(vector.type, [vector.type])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
    return builder.call(function, [vector])


def _pick(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        step = LANES // 2
        while step:
            partners = ir.VectorType(_INT, LANES)([lane ^ step for lane in range(LANES)])
            vector = combine(builder, vector, builder.shuffle_vector(vector, vector, partners))
            step //= 2
        return builder.extract_element(vector, _INT(0))

    return build


@intrinsic
def zeros(_: Any, like: Any) -> Any:
    """A vector of zeros in an array's dtype."""
    vector = Vector(like.dtype)
    return vector(like), lambda context, *_: context.get_value_type(vector)(None)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return x(x), _lanewise(lambda builder, x: _call(builder, "sqrt", x))


@intrinsic
def larger(_: Any, x: Any, y: Any) -> Any:
    return x(x, y), _lanewise(lambda builder, x, y: _pick(builder, y, x, x, y))


@intrinsic
def smaller(_: Any, x: Any, y: Any) -> Any:
    return x(x, y), _lanewise(lambda builder, x, y: _pick(builder, x, y, x, y))


@intrinsic
def where_less(_: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `x < y`, and `otherwise` in the rest."""
    return x(x, y, then, otherwise), _lanewise(_pick)


@intrinsic
def total(_: Any, x: Any) -> Any:
    return x.dtype(x), _reduction(lambda builder, x, y: builder.fadd(x, y))


@intrinsic
def highest(_: Any, x: Any) -> Any:
    return x.dtype(x), _reduction(lambda builder, x, y: _pick(builder, y, x, x, y))


@intrinsic
def first(_: Any, block: Any) -> Any:
    """The index of a block's first number."""
    return types.intp(block), lambda context, builder, signature, arguments: arguments[0]


@intrinsic
def prefetch(_: Any, row: Any, block: Any, ahead: Any) -> Any:
    """Start fetching what lies `ahead` numbers past `row[block]`. Any address is harmless.

    A large batch does not fit in the cache. So the loops that walk a link's state fetch the next
    link's.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(row)(context, builder, arguments[0]).data
        address = builder.gep(data, [builder.add(arguments[1], arguments[2])])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # For reading, into the second level, as data.
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), *map(_INT, (0, 2, 1))])
        return context.get_dummy_value()

    return types.none(row, block, types.intp), build
