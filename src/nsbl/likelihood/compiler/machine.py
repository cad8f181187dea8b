"""Compiling LLVM source for this processor, through a cache on disk."""

import ctypes
import functools
import hashlib
import threading
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from nsbl.likelihood.compiler.cache import cached
from nsbl.likelihood.compiler.routine import ENTRY

_COMPILING = threading.Lock()  # LLVM's global context is not thread-safe


class Kernel:
    """A compiled routine. It runs without the GIL, and pickles as its source."""

    def __init__(self, source: str) -> None:
        self._source = source
        with _COMPILING:
            self._engine, self._function = _load(source)

    @functools.cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(self._source.encode()).digest()

    def __reduce__(self) -> tuple[Any, ...]:
        return Kernel, (self._source,)

    def __call__(self, *arguments: Any) -> None:
        """Call with the routine's integers and then its C-contiguous arrays."""
        self._function(*map(_to_c, arguments))


def _to_c(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous and argument.itemsize == 8
        return ctypes.c_void_p(argument.ctypes.data)
    return ctypes.c_int64(argument)


@functools.cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def has_wide_registers() -> bool:
    """Whether one register holds eight doubles."""
    return "+avx512f" in _processor()[1].split(",")


def _target_machine() -> Any:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=1, jit=True)


@functools.cache
def _load(source: str) -> tuple[Any, Any]:
    identity = repr((llvm.llvm_version_info, llvm.get_process_triple(), _processor(), source))
    code = cached(identity, lambda: _compile(source))
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine, ctypes.CFUNCTYPE(None)(engine.get_function_address(ENTRY))


def _compile(source: str) -> bytes:
    machine = _target_machine()
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    options = llvm.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))
