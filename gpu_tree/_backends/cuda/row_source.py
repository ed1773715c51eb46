"""The text of the CUDA modules whose kernels give a thread or a warp to each row."""

import functools

from gpu_tree._backends.cuda.files import C_TYPES, WARP, kernel_file
from gpu_tree._backends.cuda.kernels import Module
from gpu_tree._backends.cuda.translate import BUNDLES, Program, c_type, declare, parameters_of
from gpu_tree._backends.placement import Kernel, RowModule

ROW_THREADS = 128
# A kernel with a work array has blocks of one warp. Sixteen of 128 registers fill a multiprocessor's register file.
# With a warp to each row the steps need more registers, or they spill, so there are fewer blocks.
WORKING_BLOCKS, BLOCKS_IN_WARPS = 16, {"float32": 12, "float64": 8}


def entry_name(kernel: Kernel) -> str:
    return f"{kernel.__name__}_kernel"


def _parameter(name: str, kind: str) -> tuple[list[str], str]:
    """How an entry point declares one of its kernel's arguments, and how it passes that on.

    A record comes field by field. A work array comes with each row's count of words, how many of those fit in shared
    memory, and how many make a column.
    """
    if kind == "Work":
        declared = ["Precision *memory", "long long words", "long long shared_words", "long long capacity"]
        return declared, "Work{own_memory(memory, words), int(shared_words), int(capacity)}"
    if kind in BUNDLES:
        fields = [_parameter(f"{name}_{field}", c_type(own)) for field, own in BUNDLES[kind].__annotations__.items()]
        return [one for some, _ in fields for one in some], f"{kind}{{{', '.join(passed for _, passed in fields)}}}"
    return ([f"long long {name}"], f"Int({name})") if kind == "Int" else ([declare(kind, name)], name)


def _entry(program: Program, kernel: Kernel, blocks: int) -> str:
    """It takes the count of rows in place of the kernel's first argument, the row."""
    name, (_, *others) = program.add(kernel), parameters_of(kernel).items()
    parameters = [(["long long rows"], "double(row_number())"), *(_parameter(*other) for other in others)]
    bounds = f"{WARP}, {blocks}" if others[-1][1] == "Work" else f"{ROW_THREADS}, 1"
    return (
        f'extern "C" __global__ void __launch_bounds__({bounds})\n'
        f"{entry_name(kernel)}({', '.join(one for declared, _ in parameters for one in declared)}) {{\n"
        f"    if (row_number() < rows) {name}({', '.join(passed for _, passed in parameters)});\n"
        "}\n"
    )


@functools.cache
def _source(module: RowModule) -> str:
    program = Program(module.called, module.unrolled)
    blocks = BLOCKS_IN_WARPS[module.precision] if module.warp_a_row else WORKING_BLOCKS
    entries = [_entry(program, kernel, blocks) for kernel in module.kernels]
    return "\n".join(
        [
            "#define WHOLE_NUMBER int",
            f"typedef {C_TYPES[module.precision]} Precision;",
            kernel_file("prelude.cu"),
            kernel_file("rows.cu"),
            kernel_file("warp_rows.cu" if module.warp_a_row else "thread_rows.cu"),
            *program.structs(),
            *program.definitions,
            *entries,
        ]
    )


def cuda_module(module: RowModule) -> Module:
    return Module(module.name, tuple(map(entry_name, module.kernels)), functools.partial(_source, module))
