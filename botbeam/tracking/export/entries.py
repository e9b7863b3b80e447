"""The functions that C sees, in LLVM's language. They find the memory, and call the wrappers."""

import hashlib
from typing import Any, NamedTuple

from numba.core import types

from botbeam._core.faults import Fault
from botbeam.tracking.blocks import CACHE_LINE, Layout
from botbeam.tracking.export.errors import ERRORS
from botbeam.tracking.export.wrappers import ANSWERING, ARGUMENTS

#: Working space up to this size is taken from the stack, where all links keep it in the cache.
#: Any more could overflow a thread's stack, and so goes at the end of the link's memory.
MOST_STACK_BYTES = 64 * 1024
_LEAST_COUNT = 256
_SCALARS = {types.int32: "i32", types.float64: "double"}


class Plan(NamedTuple):
    """A link's memory is a cache line and then its state. The line holds the export's tag, and
    says which copy of the code the link runs. It comes first, so that checking the tag of a
    smaller export's link reads nothing beyond it.

    Working space is a call's beams, as many numbers, a flag for each beam, and the filter's own.
    """

    size: int
    state_bytes: int
    stack_bytes: int  # 0 if the working space is in the link's memory
    flags_at: int
    space_at: int
    space_length: int
    most: int  # beams in one call

    @classmethod
    def of(cls, layout: Layout) -> "Plan":
        most = max(layout.counts[0], 1 + layout.victims, _LEAST_COUNT)
        flags_at = _whole_lines(16 * most)
        space_bytes = _whole_lines(layout.work_bytes(most))
        space_at = flags_at + _whole_lines(layout.counts[0])
        working = space_at + space_bytes
        stack_bytes = working if working <= MOST_STACK_BYTES else 0
        size = layout.link_bytes + CACHE_LINE + working - stack_bytes
        length = space_bytes // layout.dtype.itemsize
        return cls(size, layout.link_bytes, stack_bytes, flags_at, space_at, length, most)


def entries(plan: Plan, tables: bytes, start: bytes, prefix: str, copies: int) -> str:
    """A module that needs the wrappers, under the names that `symbol` gives, in 1 or 2 copies."""
    tag = _tag_of(plan, tables, start, prefix)
    parts = [
        _constant("tables", tables),
        _constant("start", start),
        _HAS_AVX2 if copies == 2 else "define internal i1 @.second() { ret i1 false }",
        _init(plan, prefix, tag),
        _error(prefix),
        *(_entry(wrapper, plan, prefix, copies, tag) for wrapper in ARGUMENTS),
    ]
    return "\n".join(parts)


def symbol(wrapper: Any, copy: int) -> str:
    return f"{wrapper.__name__}.{copy}"


def quoted(content: bytes) -> str:
    return '"\\' + content.hex("\\") + '"'


def _tag_of(plan: Plan, tables: bytes, start: bytes, prefix: str) -> int:
    """63 bits that tell this export's links from any other memory."""
    digest = hashlib.sha256(repr((plan, prefix)).encode() + tables + start).digest()
    return int.from_bytes(digest[:8]) >> 1 | 1


def _whole_lines(size: int) -> int:
    return size + -size % CACHE_LINE


def _constant(name: str, content: bytes) -> str:
    kind = f"[{len(content)} x i8]"
    return f"@.{name} = internal constant {kind} c{quoted(content)}, align {CACHE_LINE}"


_CPUID = 'call {i32, i32, i32, i32} asm "cpuid", "={ax},={bx},={cx},={dx},0,2"'
# `cpuid` is too slow for every call, so a link keeps the answer.
_HAS_AVX2 = f"""
define internal i1 @.second() {{
  %leaf1 = {_CPUID}(i32 1, i32 0)
  %ecx = extractvalue {{i32, i32, i32, i32}} %leaf1, 2
  %fma_xgetbv_avx = and i32 %ecx, {1 << 12 | 1 << 27 | 1 << 28}
  %has_avx = icmp eq i32 %fma_xgetbv_avx, {1 << 12 | 1 << 27 | 1 << 28}
  br i1 %has_avx, label %further, label %no
further:
  %saved = call i32 asm sideeffect "xgetbv", "={{ax}},{{cx}},~{{dx}}"(i32 0)
  %xmm_ymm = and i32 %saved, 6
  %enabled = icmp eq i32 %xmm_ymm, 6
  %leaf7 = {_CPUID}(i32 7, i32 0)
  %ebx = extractvalue {{i32, i32, i32, i32}} %leaf7, 1
  %avx2 = and i32 %ebx, {1 << 5}
  %has_avx2 = icmp ne i32 %avx2, 0
  %usable = and i1 %enabled, %has_avx2
  ret i1 %usable
no:
  ret i1 false
}}
"""


def _init(plan: Plan, prefix: str, tag: int) -> str:
    return f"""
define i64 @{prefix}_size() {{
  ret i64 {plan.size}
}}

define ptr @{prefix}_init(ptr %memory, i64 %size) {{
  %address = ptrtoint ptr %memory to i64
  %past_line = urem i64 %address, {CACHE_LINE}
  %aligned = icmp eq i64 %past_line, 0
  %there = icmp ne i64 %address, 0
  %enough = icmp uge i64 %size, {plan.size}
  %usable = and i1 %aligned, %there
  %good = and i1 %usable, %enough
  br i1 %good, label %fill, label %refuse
fill:
  call void @llvm.memset.p0.i64(ptr %memory, i8 0, i64 {plan.size}, i1 false)
  %state = getelementptr i8, ptr %memory, i64 {CACHE_LINE}
  call void @llvm.memcpy.p0.p0.i64(ptr %state, ptr @.start, i64 {plan.state_bytes}, i1 false)
  store i64 {tag}, ptr %memory
  %second = call i1 @.second()
  %copy = getelementptr i8, ptr %memory, i64 8
  store i1 %second, ptr %copy
  ret ptr %memory
refuse:
  ret ptr null
}}
"""


def _entry(wrapper: Any, plan: Plan, prefix: str, copies: int, tag: int) -> str:
    """Numba's functions take places for a result and an exception, then a tuple's members in turn.

    Only a check of bounds could raise, and C cannot catch it.
    """
    kinds = (_SCALARS.get(kind, "ptr") for kind in ARGUMENTS[wrapper])
    given = "".join(f", {kind} %given{place}" for place, kind in enumerate(kinds))
    symbols = [symbol(wrapper, copy) for copy in range(copies)]
    declared = "\n".join(f"declare dso_local i32 @{each}(...)" for each in symbols)
    working = f"getelementptr i8, ptr %link, i64 {plan.state_bytes + CACHE_LINE}"
    if plan.stack_bytes:
        working = f"alloca [{plan.stack_bytes} x i8], align {CACHE_LINE}"
    sign = -1 if wrapper in ANSWERING else 1
    return f"""
{declared}

define i32 @{prefix}_{wrapper.__name__}(ptr %link{given}) {{
  %result = alloca i64
  %exception = alloca ptr
  %beams = {working}
  %missing = icmp eq ptr %link, null
  br i1 %missing, label %refuse, label %check
refuse:
  ret i32 {sign * Fault.NULL}
check:
  %tag = load i64, ptr %link, align 1
  %ours = icmp eq i64 %tag, {tag}
  br i1 %ours, label %call, label %foreign
foreign:
  ret i32 {sign * Fault.LINK}
call:
  %state = getelementptr i8, ptr %link, i64 {CACHE_LINE}
  %reals = getelementptr i8, ptr %beams, i64 {8 * plan.most}
  %flags = getelementptr i8, ptr %beams, i64 {plan.flags_at}
  %space = getelementptr i8, ptr %beams, i64 {plan.space_at}
  %copy = getelementptr i8, ptr %link, i64 8
  %second = load i1, ptr %copy
  %wrapper = select i1 %second, ptr @{symbols[-1]}, ptr @{symbols[0]}
  %status = call i32 %wrapper(ptr %result, ptr %exception, ptr @.tables, ptr %state, ptr %beams,
    ptr %reals, ptr %flags, ptr %space, i64 {plan.space_length}, i64 {plan.most}{given})
  %raised = icmp ne i32 %status, 0
  br i1 %raised, label %stop, label %answer
stop:
  call void @llvm.trap()
  unreachable
answer:
  %wide = load i64, ptr %result
  %code = trunc i64 %wide to i32
  ret i32 %code
}}
"""


def _error(prefix: str) -> str:
    """Rows of one width, since a table of pointers would have to be written at load time."""
    texts = [*(ERRORS[fault] for fault in Fault), "not an error code of this export"]
    width = 1 + max(map(len, texts))
    return f"""
{_constant("errors", b"".join(text.encode().ljust(width, bytes(1)) for text in texts))}

define ptr @{prefix}_error(i32 %code) {{
  %fault = call i32 @llvm.abs.i32(i32 %code, i1 false)
  %row = call i32 @llvm.umin.i32(i32 %fault, i32 {len(Fault)})
  %text = getelementptr [{width} x i8], ptr @.errors, i32 %row
  ret ptr %text
}}
"""
