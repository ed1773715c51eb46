"""The text of each CUDA module: the files in kernels/, and the shared formulas translated from Python."""

import inspect
import typing
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from gpu_tree import _records
from gpu_tree._cuda.translate import Program, c_type, declare, struct
from gpu_tree._engine import stages
from gpu_tree._engine.rounds import Stage
from gpu_tree._lattice import storage, terms, timetable
from gpu_tree._portable import Record

WARP = 32
WARP_KERNEL_THREADS = 128
BLOCK_THREADS = 256
WIDE_THREADS = 512
STAGE_THREADS = 64
# Six numbers a node: more than 8 nodes a thread would crowd the registers in float64.
WARP_COUNTS = (2, 4, 8)
BLOCK_COUNT = 8
OPTIONS = ("--std=c++17",)
C_TYPES = {"float64": "double", "float32": "float"}
STAGES = (
    stages.lay_out_adaptive,
    stages.prepare_adaptive,
    stages.read_adaptive,
    stages.lay_out_paper,
    stages.prepare_paper,
    stages.read_paper_rows,
    stages.run_events,
)


@dataclass(frozen=True)
class Variant:
    """A sweep kernel and its launch. It takes lattices of up to `capacity` values, or of any number if that is 0."""

    kind: str
    count: int
    threads: int
    capacity: int

    def name(self, dtype: str, binomial: bool) -> str:
        count = f"{self.count}, " if self.count else ""
        return f"sweep_{self.kind}<{C_TYPES[dtype]}, {count}{str(binomial).lower()}>"


VARIANTS = (
    *(Variant("warp", count, WARP_KERNEL_THREADS, count * WARP) for count in WARP_COUNTS),
    *(Variant("block", BLOCK_COUNT, threads, BLOCK_COUNT * threads) for threads in (64, 128, BLOCK_THREADS)),
    Variant("wide", 0, WIDE_THREADS, 0),
)


def sweep_names(dtype: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(variant.name(dtype, binomial) for binomial in (False, True) for variant in VARIANTS))


def kernel_file(name: str) -> str:
    package = Path(__file__).parent.parent
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"  # in a checkout
    return (folder / name).read_text()


def _head(program: Program) -> str:
    return "\n".join([kernel_file("prelude.cu"), *map(struct, Record.__subclasses__()), *program.definitions])


def sweep_source() -> str:
    # Inlined, the rare square root's constants would take as many registers as the lattice.
    program = Program(called=["pasted"])
    for function in (storage.column, terms.left_of, terms.right_of, terms.pasted, timetable.segment_stops):
        program.add(function)
    known = {**vars(_records), **vars(storage), **globals()}
    names = (
        "OPEN DOWN STAY UP COST BAND VALUE SAVED SLICES_PER_STOP WARP WARP_KERNEL_THREADS BLOCK_THREADS WIDE_THREADS"
    )
    constants = [f"constexpr int {name} = {known[name]};" for name in names.split()]
    return "\n".join([_head(program), *constants, *map(kernel_file, ("node.cu", "registers.cu", "wide.cu"))])


def stage_name(stage: Stage) -> str:
    return f"{stage.__name__}_kernel"


@cache
def stage_source(stage: Stage) -> str:
    """A kernel in which each thread runs the stage from its own place in the range."""
    # Inlined at each of their many uses, these make a lay-out kernel several times slower to compile.
    program = Program(called=["to_unit", "from_unit", "volatility"] if "lay_out" in stage.__name__ else [])
    function = program.add(stage)
    hints = typing.get_type_hints(inspect.unwrap(stage))
    del hints["stride"], hints["return"]
    parameters = ", ".join(declare(c_type(kind), name) for name, kind in hints.items())
    arguments = ", ".join(["begin + thread_number()", "end", "thread_count()", *list(hints)[2:]])
    return (
        f'{_head(program)}\nextern "C" __global__ void __launch_bounds__({STAGE_THREADS}, 1) '
        f"{stage_name(stage)}({parameters}) {{\n    {function}({arguments});\n}}\n"
    )
