"""Finding out whether CUDA works, and choosing the device for a scene."""

from functools import cache

from hsigpu._errors import InputError, notice
from hsigpu._options import requested_device
from hsigpu.engine.scene import Scene
from hsigpu.inputs.source import DeviceSource


@cache
def cuda_status() -> tuple[int, str]:
    """The number of working GPUs and, if that is 0, why, with the cure."""
    try:
        import cupy
    except Exception as error:  # a broken CuPy raises more than ImportError
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return 0, (
                'CuPy is not installed. Install it with: pip install "hsigpu[cuda13]" '
                "(or cuda12, whichever `nvidia-smi` shows)."
            )
        return (
            0,
            f"CuPy fails to import ({_brief(error)}). Keep one cupy package only, for your CUDA "
            "version.",
        )
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except Exception as error:
        return 0, (
            f"no usable NVIDIA driver or GPU was found ({_brief(error)}). Check that `nvidia-smi` "
            "runs, and update the driver if it is older than CuPy's CUDA version."
        )
    if count == 0:
        return 0, "the driver shows no GPU. Check CUDA_VISIBLE_DEVICES."
    try:
        ones = cupy.ones((2, 2))
        (ones @ ones + 1).get()  # needs both cuBLAS and NVRTC
    except Exception as error:
        reason = (
            f"the GPU is there, but CuPy cannot compute on it ({_brief(error)}). Install the CUDA "
            'libraries, with pip install "cupy-cuda13x[ctk]" (or cuda12x), or free its memory.'
        )
        notice(f"CUDA is not used: {reason}")
        return 0, reason
    return count, ""


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:200]


def gpu_for(scene: Scene) -> int | None:
    """The GPU that this scene is computed on, or None for where it is."""
    gpu = requested_gpu(automatic=scene.source.is_cube)
    if isinstance(scene.source, DeviceSource):
        return scene.source.gpu
    return gpu if scene.on_host else None


def requested_gpu(automatic: bool) -> int | None:
    device = requested_device()
    if device == "cpu" or (device == "auto" and not (automatic and cuda_status()[0])):
        return None
    count, reason = cuda_status()
    if count == 0:
        raise InputError(f"the device {device} cannot be used: {reason}")
    import cupy

    number = int(device[5:]) if ":" in device else int(cupy.cuda.runtime.getDevice())
    if number >= count:
        raise InputError(f"there is no {device}: the GPUs here are numbered 0 to {count - 1}.")
    return number
