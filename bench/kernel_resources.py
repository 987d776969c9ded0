"""Compile every kernel variant with NVRTC, which needs no GPU, and print what each one uses.

python bench/kernel_resources.py
"""

import re
from dataclasses import dataclass
from itertools import groupby

from hsigpu.kernels.cuda import variants
from hsigpu.report.tables import as_text

ARCHITECTURES = (75, 80, 86, 89, 90, 120)
# As CuPy compiles, with the assembler's report added.
OPTIONS = (
    "--std=c++17",
    "-ftz=true",
    "--device-as-default-execution-space",
    "--ptxas-options=-v",
    "--no-cache",
)


@dataclass(frozen=True)
class Resources:
    registers: int
    shared_bytes: int
    spilled_bytes: int


def resources(architecture):
    """By template instance."""
    functions = sorted(
        {
            function
            for variant in variants.all_variants()
            for function in variants.functions_of(variant)
        }
    )
    used = {}
    for text, group in groupby(functions, variants.source):
        symbols, log = _compile(text, list(group), architecture)
        for function, symbol in symbols.items():
            report = log.split(f"Compiling entry function '{symbol}'")[1].split("Compiling entry")[
                0
            ]
            patterns = r"Used (\d+) registers", r"(\d+) bytes smem", r"(\d+) bytes spill"
            used[function] = Resources(*(sum(map(int, re.findall(p, report))) for p in patterns))
    return used


def _compile(text, functions, architecture):
    from cuda.bindings import nvrtc

    _, program = nvrtc.nvrtcCreateProgram(text.encode(), b"kernel.cu", 0, [], [])
    for function in functions:
        nvrtc.nvrtcAddNameExpression(program, function.encode())
    options = [option.encode() for option in (*OPTIONS, f"-arch=sm_{architecture}")]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
    log = bytearray(nvrtc.nvrtcGetProgramLogSize(program)[1])
    nvrtc.nvrtcGetProgramLog(program, log)
    if status != nvrtc.nvrtcResult.NVRTC_SUCCESS:
        raise RuntimeError(log.decode())
    symbols = {f: nvrtc.nvrtcGetLoweredName(program, f.encode())[1].decode() for f in functions}
    return symbols, log.decode()


def main():
    groups = {}
    for architecture in ARCHITECTURES:
        for function, used in resources(architecture).items():
            family = re.sub(r"^(project|expand|extremes)<[a-z ]+", r"\1<T", function)
            groups.setdefault(family, []).append(used)
    rows = [
        {
            "kernel": f"`{family}`",
            "registers": f"{min(u.registers for u in uses)}-{max(u.registers for u in uses)}",
            "shared bytes": max(u.shared_bytes for u in uses),
            "spilled bytes": max(u.spilled_bytes for u in uses),
        }
        for family, uses in sorted(groups.items())
    ]
    print(as_text(rows))


if __name__ == "__main__":
    main()
