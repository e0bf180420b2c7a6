"""Turns routines into machine code with llvmlite, and keeps it for as long as the process lives."""

import threading
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

from torchsnn_rl.engine.compiler.machine_code.arithmetic import LIBRARY
from torchsnn_rl.engine.compiler.machine_code.ir import Function

_ATTRIBUTES = 'nounwind "denormal-fp-math"="preserve-sign" "prefer-vector-width"="512"'
_LOCK = threading.Lock()


class Routine(Protocol):
    @property
    def arguments(self) -> Mapping[str, str]: ...

    def write(self, f: Function, width: int) -> None: ...


class Jit:
    def __init__(self, instruction_set: str, library: int) -> None:
        """`library` is the address of the kernels' functions for that instruction set."""
        import llvmlite.binding as llvm  # only a network with models needs it

        llvm.check_jit_execution()
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        self._llvm, self._library = llvm, library
        self._machine = _target_machine(llvm, instruction_set)
        # JITLink keeps code and constants close together, as the small code model needs.
        self._linker = llvm.create_lljit_compiler(use_jit_link=True)
        self._width = 16 if instruction_set == "avx512" else 8
        self._addresses: dict[Routine, int] = {}
        self._linked: list[Any] = []

    def addresses(self, routines: Iterable[Routine]) -> dict[Routine, int]:
        """Compiles the routines that are new, and returns the addresses of all so far."""
        with _LOCK:
            if new := [each for each in dict.fromkeys(routines) if each not in self._addresses]:
                self._compile({f"routine{i}": x for i, x in enumerate(new, len(self._addresses))})
            return self._addresses

    def _compile(self, routines: dict[str, Routine]) -> None:
        builder = self._llvm.JITLibraryBuilder().add_current_process()
        builder.import_symbol(LIBRARY, self._library)
        declarations, definitions = set(), []
        for name, routine in routines.items():
            routine.write(function := Function(routine.arguments), self._width)
            declarations |= function.declarations
            definitions.append(function.definition(name, _ATTRIBUTES))
            builder.export_symbol(name)
        module = self._llvm.parse_assembly("\n".join([*sorted(declarations), *definitions]))
        module.triple, module.data_layout = self._machine.triple, str(self._machine.target_data)
        module.verify()
        builder.add_object_img(self._machine.emit_object(module))
        self._linked.append(code := builder.link(self._linker, f"library{len(self._linked)}"))
        self._addresses |= {routine: code[name] for name, routine in routines.items()}


def _target_machine(llvm: Any, instruction_set: str) -> Any:
    cpu = features = ""
    if instruction_set != "baseline":
        # A virtual machine may hide some of what its processor's name promises.
        cpu, features = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
        features += ",-avx512f" * (instruction_set == "avx2")
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu, features, opt=2, reloc="pic", codemodel="small")
