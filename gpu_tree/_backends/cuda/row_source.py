"""The text of the CUDA modules whose kernels give a thread to each row."""

from collections.abc import Callable

from gpu_tree._backends.cuda.files import C_TYPES, WARP, kernel_file
from gpu_tree._backends.cuda.translate import Program, declare, parameters_of
from gpu_tree._pricers.analytic.bachelier import invert_normal, price_normal
from gpu_tree._pricers.analytic.barriers import price_barriers
from gpu_tree._pricers.analytic.inverse import invert_formula
from gpu_tree._pricers.analytic.prices import price_by_formula
from gpu_tree._pricers.plain.plan import plan_rows
from gpu_tree._pricers.plain.settling import settle_rows
from gpu_tree._pricers.plain.sweep import sweep_lattices

Kernel = Callable[..., None]
ROW_KERNELS: dict[str, tuple[Kernel, ...]] = {
    "formulas": (price_by_formula, price_barriers, invert_formula, price_normal, invert_normal),
    "lanes": (plan_rows, settle_rows),
    **{f"lanes_{precision}": (sweep_lattices,) for precision in C_TYPES},
}
ROW_THREADS = 128
# Sixteen warps of 128 registers fill a multiprocessor's register file.
SWEEP_BLOCKS = 16
# The steps get registers of their own, and the rest would be compiled several times over.
CALLED = ("take_steps", "with_digital", "read_at", "update", "reach_of", "grid_of", "next_run", "move_nodes")


def entry_name(kernel: Kernel) -> str:
    return f"{kernel.__name__}_kernel"


def _entry(program: Program, kernel: Kernel) -> str:
    """It takes the count of rows in place of the kernel's first argument, the row.

    A work array comes with each row's count of words, how many fit in shared memory, and how many make a column.
    """
    name, (_, *others) = program.add(kernel), parameters_of(kernel).items()
    declared, passed = ["long long threads"], ["double(thread_number())"]
    for parameter, kind in others:
        if kind == "Work":
            declared += ["Precision *memory", "long long words", "long long shared_words", "long long capacity"]
            first = "(Narrow *)memory + blockIdx.x * words * WARP + threadIdx.x"
            passed.append(f"Work{{{first}, int(shared_words), int(capacity)}}")
        else:
            declared.append(declare("long long" if kind == "Int" else kind, parameter))
            passed.append(parameter)
    bounds = f"{WARP}, {SWEEP_BLOCKS}" if kernel is sweep_lattices else f"{ROW_THREADS}, 1"
    return (
        f'extern "C" __global__ void __launch_bounds__({bounds})\n'
        f"{entry_name(kernel)}({', '.join(declared)}) {{\n"
        f"    if (thread_number() < threads) {name}({', '.join(passed)});\n"
        "}\n"
    )


def row_module_source(module: str) -> str:
    program = Program(CALLED, unrolled=("roll",))
    entries = [_entry(program, kernel) for kernel in ROW_KERNELS[module]]
    return "\n".join(
        [
            "#define WHOLE_NUMBER int",
            f"typedef {C_TYPES.get(module.rpartition('_')[2], 'double')} Precision;",
            kernel_file("prelude.cu"),
            kernel_file("rows.cu"),
            *program.structs(),
            *program.definitions,
            *entries,
        ]
    )
