"""The files of an export."""

import re
from importlib import resources
from string import Template

from botbeam import __version__
from botbeam._core.faults import Fault
from botbeam.tracking.channel_filter import ChannelFilter
from botbeam.tracking.export.entries import Plan
from botbeam.tracking.export.errors import ERRORS
from botbeam.tracking.export.machine_code import object_file
from botbeam.tracking.export.processors import processors
from botbeam.tracking.layout import TERM

_NAME = re.compile(r"\b(botbeam|BOTBEAM)(?=_|\b)")
# More than the filter's own frames and libm's take.
_FRAME_BYTES = 8192
# The prefix is also the name of the link's type.
_KEYWORDS = (
    "alignas alignof and asm auto bool break case catch char class compl concept const constexpr "
    "continue default delete do double else enum explicit export extern false float for friend "
    "goto if inline int long main mutable namespace new not nullptr operator or private protected "
    "public register requires restrict return short signed size_t sizeof static struct switch "
    "template this throw true try typedef typeid typename typeof union unsigned using virtual void "
    "volatile while xor "
    # Macros and types of the compiler, and of the headers that the example includes.
    "BUFSIZ EOF FILE INFINITY NAN NULL errno fd_set linux std unix va_list "
    "div_t double_t float_t fpos_t off_t ptrdiff_t ssize_t time_t wchar_t"
)


def exported(link: ChannelFilter, prefix: str, cpu: str) -> dict[str, bytes]:
    """The header, the object and the example for a single link, by their names."""
    if link.device.type == "meta":
        raise ValueError("a tracker on the meta device has no state to export; use a real device")
    _check_prefix(prefix)
    targets = processors(cpu)
    layout = link.layout
    plan = Plan.of(link.layout)
    tables, states = link.blocks()
    facts = {
        "origin": f"botbeam {__version__}",
        "cpu": cpu if cpu == "portable" else targets[0].cpu,
        "triple": targets[0].triple,
        "dtype": str(layout.dtype).removeprefix("torch."),
        "beams": layout.counts[0],
        "users": 1 + layout.victims,
        "has_budget": int(link.state.own.terms[0, TERM.budget] > 0),
        "most": plan.most,
        "size": plan.size,
        "stack_bytes": plan.stack_bytes + _FRAME_BYTES,
        "faults": _renamed("\n".join(map(_enumerator, list(Fault)[1:])), prefix),
    }
    files = {f"{prefix}.o": object_file(plan, tables, states[0], layout.dtype, prefix, targets)}
    for name in ("botbeam.h", "botbeam_example.c"):
        text = resources.files(__package__).joinpath(f"{name}.in").read_text(encoding="utf-8")
        files[_renamed(name, prefix)] = Template(_renamed(text, prefix)).substitute(facts).encode()
    return files


def _check_prefix(prefix: str) -> None:
    if not isinstance(prefix, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", prefix):
        raise ValueError(
            "prefix must be a C name: a letter, then up to 63 letters, digits or underscores, "
            f"got {prefix!r}"
        )
    if prefix in _KEYWORDS.split():
        raise ValueError(f"prefix {prefix!r} is taken in C or C++; try {prefix + '_tracker'!r}")


def _renamed(text: str, prefix: str) -> str:
    return _NAME.sub(lambda found: prefix if found[0].islower() else prefix.upper(), text)


def _enumerator(fault: Fault) -> str:
    return f"    /* {ERRORS[fault]} */\n    BOTBEAM_ERROR_{fault.name} = {fault.value},"
