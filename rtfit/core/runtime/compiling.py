"""Compile on first use, keep the machine code on disk, and say so once."""

import contextlib
import ctypes
import functools
import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import llvmlite
import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import codegen, event

Function = TypeVar("Function", bound=Callable[..., Any])

#: Every kernel is ``void kernel(inputs, data, int64 stride, int64 count, out, jacobian)``, with pointers to doubles.
KernelType = ctypes.CFUNCTYPE(
    None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p
)

_lock = threading.Lock()
#: An engine owns its machine code, so it has to outlive every address taken from it. Users' functions are not part
#: of that code, so all of them that have as many parameters share an engine.
_engines: dict[str, Any] = {}
_notice_given = threading.Event()


def jit(function: Function) -> Function:
    """Compile with numba: serial, without the GIL, and cached on disk if any folder is writable.

    numba notices a change to the function's own file only. So whatever a compiled function calls, and every
    constant that it reads, must be defined in that same file.
    """
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse_without_jit)
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def _refuse_without_jit(*_: Any) -> NoReturn:
    raise RuntimeError(
        "rtfit runs compiled code only, and NUMBA_DISABLE_JIT is set. Remove that environment variable, or set it "
        "to 0, and start Python again."
    )


def frozen(array: np.ndarray) -> np.ndarray:
    """Return a read-only view: numba would compile once for writable arrays, and again for those of pandas."""
    view = array.view()
    view.flags.writeable = False
    return view


def load_kernel(source: str) -> int:
    """Return the address of the function called ``kernel`` in the LLVM module `source`."""
    if numba.config.DISABLE_JIT:
        _refuse_without_jit()
    # The name covers all that decides the machine code, so a cached file cannot be stale.
    identity = "\n".join([source, llvmlite.__version__, llvm.get_process_triple(), *target_cpu()])
    name = f"kernel-{hashlib.sha256(identity.encode()).hexdigest()[:32]}.bin"
    with _lock:
        if name not in _engines:
            _engines[name] = _new_engine(name, source)
        return int(_engines[name].get_function_address("kernel"))


def _new_engine(name: str, source: str) -> Any:
    machine = _target_machine()
    code = _read_cached(name)
    if code is None:
        _give_notice()
        code = machine.emit_object(_optimised(source, machine))
        _write_cached(name, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def assembly(source: str) -> str:
    """Return the assembly that `load_kernel` would run, for inspection."""
    with _lock:
        machine = _target_machine()
        machine.set_asm_verbosity(True)
        return str(machine.emit_assembly(_optimised(source, machine)))


@functools.cache
def target_cpu() -> tuple[str, str]:
    """Return the name and the features of the processor to compile for. numba's settings decide, as for its code."""
    name = numba.config.CPU_NAME
    features = numba.config.CPU_FEATURES
    return (
        llvm.get_host_cpu_name() if name is None else name,
        codegen.get_host_cpu_features() if features is None else features,
    )


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = target_cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        cpu=name, features=features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _optimised(source: str, machine: Any) -> Any:
    module = llvm.parse_assembly(source)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return module


@functools.cache
def _cache_folder() -> Path | None:
    """Return the folder that numba chose for this package's cache, if it found one."""
    folder = cast(Any, jit(_give_notice)).stats.cache_path
    return Path(folder) if folder else None


def _read_cached(name: str) -> bytes | None:
    folder = _cache_folder()
    try:
        stored = (folder / name).read_bytes() if folder else b""
    except OSError:
        return None
    digest = stored[:32]
    code = stored[32:]
    return code if hashlib.sha256(code).digest() == digest else None


def _write_cached(name: str, code: bytes) -> None:
    folder = _cache_folder()
    if folder is None:
        return
    # A full or read-only disk only means that the next process compiles again.
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=folder) as scratch:
        draft = Path(scratch, name)
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        draft.replace(folder / name)


def _give_notice() -> None:
    if not _notice_given.is_set():
        _notice_given.set()
        later = "later runs reuse it" if _cache_folder() else "set NUMBA_CACHE_DIR to a writable folder to keep it"
        print(f"rtfit: compiling for this machine, which takes a few seconds ({later}).", file=sys.stderr)


class _CompileListener(event.Listener):
    def on_start(self, started: Any) -> None:
        if str(started.data["dispatcher"].py_func.__module__).startswith("rtfit."):
            _give_notice()

    def on_end(self, ended: Any) -> None:
        pass


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


event.register("numba:compile", _CompileListener())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
