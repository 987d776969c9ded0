"""The real CuPy on a pretended driver with two devices, whose kernels run on the emulator.

CuPy's compiled modules reach the runtime and the driver through tables of C functions, which they
read as they are imported. `install` rewrites those tables first.
"""

import ctypes
import os
import re
import sys

from cupy_backends.cuda import libs
from cupy_backends.cuda.api import driver, runtime

from tests.gpu_stand_ins import libraries, memory, modules, streams
from tests.gpu_stand_ins.state import current, gpu

_TOTAL_BYTES = 2**34
_INSUFFICIENT_DRIVER = 35
_WARP_SIZE, _MAJOR, _MINOR = 10, 75, 76  # among cudaDeviceAttr


def _device_count():
    if not gpu.devices:
        raise runtime.CUDARuntimeError(_INSUFFICIENT_DRIVER)
    return gpu.devices


def _attribute(attribute, device):
    return {_MAJOR: gpu.capability[0], _MINOR: gpu.capability[1], _WARP_SIZE: 32}[attribute]


def _properties(device):
    major, minor = gpu.capability
    return {
        "name": b"Pretended",
        "major": major,
        "minor": minor,
        "totalGlobalMem": _TOTAL_BYTES,
        "warpSize": 32,
    }


def _pointer_attributes(address):
    block = memory.block_at(address)
    return runtime.PointerAttributes(block.device, address, address, block.kind)


def _new_handle(*_):
    return next(streams.handles)


def _nothing(*_):
    return None


_RUNTIME = {
    "getDeviceCount": _device_count,
    "getDevice": lambda: current.device,
    "setDevice": lambda device: setattr(current, "device", device),
    "getDeviceProperties": _properties,
    "deviceGetAttribute": _attribute,
    "deviceCanAccessPeer": lambda device, peer: 0,
    "driverGetVersion": lambda: 13000,
    "runtimeGetVersion": lambda: 13000,
    "_ensure_context": _nothing,
    "memGetInfo": lambda: (gpu.free_bytes, _TOTAL_BYTES),
    "malloc": memory.allocate_on_device,
    "hostAlloc": lambda size, flags: memory.allocate_pinned(size),
    "free": memory.free,
    "freeHost": memory.free,
    "memcpy": lambda target, source, size, kind: memory.copy(target, source, size),
    "memcpyAsync": lambda to, source, size, kind, stream: memory.copy(to, source, size, stream),
    "memcpyPeer": lambda target, _, source, __, size: memory.copy(target, source, size),
    "memset": memory.fill,
    "memsetAsync": memory.fill,
    "pointerGetMemoryType": lambda address: memory.block_at(address).kind,
    "pointerGetAttributes": _pointer_attributes,
    "deviceSynchronize": streams.synchronize,
    "streamSynchronize": streams.synchronize,
    "streamCreate": _new_handle,
    "streamCreateWithFlags": _new_handle,
    "streamCreateWithPriority": _new_handle,
    "streamDestroy": _nothing,
    "streamIsCapturing": lambda stream: 0,
    "streamWaitEvent": lambda stream, event: streams.wait_in_stream(stream, event),
    "eventCreate": _new_handle,
    "eventCreateWithFlags": _new_handle,
    "eventRecord": streams.record,
    "eventSynchronize": lambda event: streams.wait_on_host(event),
    "eventQuery": streams.query,
    "eventDestroy": streams.forget,
}
_DRIVER = {
    "ctxGetCurrent": lambda: 1,
    "moduleLoadData": int,
    "moduleUnload": _nothing,
    "moduleGetFunction": modules.get_function,
    "launchKernel": modules.launch,
}


def _decoder(c_type):
    """From a register's bits to a Python value."""
    if "*" in c_type:
        return lambda bits: ctypes.cast(bits, ctypes.py_object).value
    return (lambda bits: ctypes.c_int(bits).value) if c_type.endswith("int") else int


def _redirect(module, name, function):
    capsule = module.__pyx_capi__[name]
    result, parameters = re.search(r'"(.*?)\((.*)\)"', repr(capsule)).groups()
    decoders = [_decoder(p) for p in parameters.split(", ") if p != "void" and "__pyx" not in p]

    # CuPy frees things while the interpreter shuts down, when this module's names are gone.
    keep, is_ending = ctypes.pythonapi["Py_IncRef"], sys.is_finalizing
    keep.argtypes, address_of = [ctypes.py_object], id

    def forwarded(*registers):
        value = (
            None if is_ending() else function(*(d(bits) for d, bits in zip(decoders, registers)))
        )
        if "*" not in result:
            return value or 0
        keep(value)
        return address_of(value)

    keep(forwarded)
    address = modules.runtime_library().hook(forwarded, -1 if result.strip() == "int" else 0)
    ctypes.pythonapi.PyCapsule_SetPointer(ctypes.py_object(capsule), ctypes.c_void_p(address))
    setattr(module, name, lambda *args: None if is_ending() else function(*args))


def install():
    """Import CuPy on the pretended driver, for the rest of this process."""
    assert "cupy" not in sys.modules
    for module, table in ((runtime, _RUNTIME), (driver, _DRIVER)):
        for name, function in table.items():
            _redirect(module, name, function)
    libs.cublas = sys.modules[f"{libs.__name__}.cublas"] = libraries.cublas()
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB is compiled for the GPU already

    import cupy

    cupy.cuda.compiler._compile_module_with_cache = modules.compile_module
    cupy.cuda.thrust.sort, cupy.cuda.thrust.argsort = libraries.sort, libraries.argsort
    return cupy
