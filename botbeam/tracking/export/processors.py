"""The processors that an export is for."""

import functools
import re
import subprocess
import sys
from typing import NamedTuple

import llvmlite.binding as llvm

# LLVM only warns of a name that it does not know, or ends the process. So another one tries it.
_TRIAL = """
import sys, llvmlite.binding as llvm
llvm.initialize_native_target(), llvm.initialize_native_asmprinter()
machine = llvm.Target.from_triple(sys.argv[1]).create_target_machine(sys.argv[2])
machine.emit_object(llvm.parse_assembly("define void @f() { ret void }"))
"""


class Processor(NamedTuple):
    """As LLVM names it."""

    triple: str
    cpu: str
    features: str = ""

    def machine(self) -> llvm.TargetMachine:
        llvm.initialize_native_asmparser()
        return llvm.Target.from_triple(self.triple).create_target_machine(
            self.cpu, self.features, opt=3, reloc="pic", codemodel="small"
        )


def processors(cpu: str) -> tuple[Processor, ...]:
    """The one to compile for. A portable x86 export has a second, for where AVX2 is found."""
    triple = llvm.get_process_triple()
    if llvm.get_object_format(triple) != "ELF" or sys.maxsize < 2**32:
        raise ValueError(f"exporting needs 64-bit Linux, not {triple}; save, and export there")
    if cpu == "portable" and triple.startswith("x86_64"):
        return Processor(triple, "x86-64"), Processor(triple, "x86-64", "+avx2,+fma")
    if cpu == "portable":
        return (Processor(triple, "generic"),)
    if cpu == "native":
        features = llvm.get_host_cpu_features().flatten()
        return (Processor(triple, llvm.get_host_cpu_name(), features),)
    if not (isinstance(cpu, str) and re.fullmatch(r"\w[\w.-]*", cpu) and _is_known(triple, cpu)):
        raise ValueError(
            'cpu must be "portable", "native" or LLVM\'s name for a processor of this '
            f"architecture ({triple.partition('-')[0]}), got {cpu!r}; `llc -mcpu=help` lists them, "
            'such as "x86-64-v3", "znver3", "cortex-a72" and "neoverse-n1"'
        )
    return (Processor(triple, cpu),)


@functools.cache
def _is_known(triple: str, cpu: str) -> bool:
    trial = subprocess.run([sys.executable, "-c", _TRIAL, triple, cpu], capture_output=True)
    return not trial.returncode and cpu.encode() not in trial.stderr
