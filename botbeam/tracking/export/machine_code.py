"""From the compiled calls to an object file.

The code depends only on the dtype and the processor, and is cached as assembly. So an export has
only to assemble it, with one tracker's data.
"""

import re
import struct

import llvmlite.binding as llvm
import numba
import numpy as np
import torch

from botbeam._runtime.compiled import bitcode_of, derived
from botbeam.tracking.compiled.calls import run
from botbeam.tracking.export import entries
from botbeam.tracking.export.processors import Processor
from botbeam.tracking.export.wrappers import ARGUMENTS, RUN_ADDRESS, run_types, site_type

# None of these allocates, locks or calls the system.
_MATHS = (
    "acos acosh asin asinh atan atan2 atanh cbrt ceil copysign cos cosh erf erfc exp exp10 exp2 "
    "expm1 fabs floor fma fmax fmin fmod frexp hypot ldexp log log10 log1p log2 nearbyint pow rint "
    "round sin sincos sinh sqrt tan tanh trunc"
)
_LIBC_AND_LIBM = {
    "memcpy",
    "memmove",
    "memset",
    *(f + end for f in _MATHS.split() for end in ("", "f")),
}
_COPY = "number_of_copy"
# An entry of ELF's symbol table, as far as its name and its section.
_SYMBOL = struct.Struct("=I2xH16x")


def object_file(
    plan: entries.Plan,
    tables: np.ndarray,
    start: np.ndarray,
    dtype: torch.dtype,
    prefix: str,
    processors: tuple[Processor, ...],
) -> bytes:
    name = str(dtype).removeprefix("torch.")
    copies = [derived(_assembly, [run, *ARGUMENTS], name, each) for each in processors]
    code = b"".join(_numbered(assembly, copy) for copy, assembly in enumerate(copies))
    module = llvm.parse_assembly(
        f"module asm {entries.quoted(code)}\n"
        + entries.entries(plan, tables.tobytes(), start.tobytes(), prefix, len(copies)),
        llvm.create_context(),
    )
    module.triple = processors[0].triple
    content = processors[0].machine().emit_object(module)
    if foreign := sorted(needed_symbols(content) - _LIBC_AND_LIBM):
        raise ValueError(
            f"the object would need {', '.join(foreign)}, which libc and libm do not have; "
            "try another cpu, and unset any NUMBA_ variables"
        )
    return content


def needed_symbols(content: bytes) -> set[str]:
    """Those that an object file uses and does not define."""
    file = llvm.ObjectFileRef.from_data(content)
    parts = {
        part.name(): part.data()
        for part in file.sections()
        if part.name() in (b".symtab", b".strtab")
    }
    starts = (
        name for name, section in _SYMBOL.iter_unpack(parts[b".symtab"]) if name and not section
    )
    return {parts[b".strtab"][start:].partition(b"\0")[0].decode() for start in starts}


def _numbered(assembly: bytes, copy: int) -> bytes:
    """With names and labels of its own, so that two copies can share a file."""
    return assembly.replace(_COPY.encode(), b"%d" % copy).replace(b".L", b".L%d" % copy)


def _assembly(dtype: str, processor: Processor) -> bytes:
    machine = processor.machine()
    module = llvm.parse_assembly(_linked(dtype), llvm.create_context())
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    for value in _defined(module):
        value.name = f"{value.name}.{_COPY}"
        value.linkage = "internal"
    return machine.emit_assembly(module).encode()


def _linked(dtype: str) -> str:
    """The wrappers and the filter, as one module for any processor."""
    context = llvm.create_context()
    number = getattr(numba, dtype)
    symbol, bitcode = bitcode_of(run, run_types(number))
    module = llvm.parse_bitcode(bitcode, context)
    names = {}
    address = f'@{RUN_ADDRESS} = constant ptr @"{symbol}"\ndeclare void @"{symbol}"()'
    module.link_in(llvm.parse_assembly(address, context))
    for wrapper, arguments in ARGUMENTS.items():
        symbol, bitcode = bitcode_of(wrapper, (site_type(number), *arguments))
        part = llvm.parse_bitcode(bitcode, context)
        part.get_function(symbol).linkage = "external"
        module.link_in(part)
        names[symbol] = wrapper.__name__
    # Once all else is internal, the optimiser drops what only Python calls, and Numba's runtime.
    for value in _defined(module):
        value.linkage = "external" if value.name in names else "internal"
        value.name = names.get(value.name, value.name)
    # Fetching the next link's state serves only a batch.
    return re.sub(r"(?m)^.* call void @llvm\.prefetch.*$", "", str(module))


def _defined(module: llvm.ModuleRef) -> list[llvm.ValueRef]:
    return [
        each for each in (*module.functions, *module.global_variables) if not each.is_declaration
    ]
