"""The general lattice's CUDA modules: the files in kernels/, and the shared formulas translated from Python."""

import typing
from functools import cache, partial

from gpu_tree._backends.cuda.files import C_TYPES, kernel_file
from gpu_tree._backends.cuda.kernels import Module
from gpu_tree._backends.cuda.translate import Program, c_type, declare
from gpu_tree._models import FILES
from gpu_tree._pricers.accuracy.pasting import most_pasted, pasted
from gpu_tree._pricers.lattice import records, stages, storage
from gpu_tree._pricers.lattice.records import Chunk
from gpu_tree._pricers.lattice.roll import walk

MOST_THREADS = 256
STAGE_THREADS = 64
# Eight numbers a node: more nodes a thread would crowd the registers in float64.
NODES_A_THREAD = 8
# Room in shared memory for a lattice this wide.
SHARED_WIDTH = NARROW_WIDTH = 128
SHARED_WORDS = storage.working_words(SHARED_WIDTH, 1)
# Each module's kernels. The sweeps have a module for each precision.
KERNELS: dict[str, tuple[str, ...]] = {
    "stages": ("lay_out_groups", "read_rows"),
    **dict.fromkeys(C_TYPES, ("walk", "walk_narrow", "sweep")),
}
# Inlined at each of their many uses, these would make a module several times slower to compile.
CALLED = "volatility lamperti inverse_lamperti tabulated_look_up reach next_pin time_near"
CALLED += " spacing_volatility correct_break sample_coefficients apply_clause apply_clauses"
CALLED += " correct_level correct_choice_beside"
CALLED += " next_level next_edge stop_at apply_windows act_at_edges find_tent_shares"
CALLED += " enter_segment"  # Inlined beside the steps, it would make the registers spill.
UNROLLED = ("newton_form", "fetch_values")


@cache
def module_source(module: str) -> str:
    program = Program(CALLED.split(), UNROLLED, prefixed=(*FILES, "defaults"))
    if module == "stages":
        functions, files, names = (stages.lay_out, stages.read), ["stages.cu"], "STAGE_THREADS"
    else:
        formulas = (storage.part_of, storage.working_words, storage.left_of, storage.right_of, pasted, most_pasted)
        functions = (*formulas, stages.tables_of, stages.own_sheet, stages.start_sweep, walk.next_run)  # type: ignore[assignment]
        files = ["registers.cu", "wide.cu", "walk.cu"]
        names = "DOWN STAY UP COST BAND SCALE VALUE GAIN PADDING PAUSED EVENT_STEPS STEP_OVERHEAD"
        names += " MOST_THREADS NODES_A_THREAD SHARED_WORDS NARROW_WIDTH"
    for function in functions:
        program.add(function)
    known = {**vars(records), **vars(storage), **vars(walk), **globals()}
    fields = typing.get_type_hints(Chunk)
    return "\n".join(
        [
            "#define WHOLE_NUMBER long long",
            kernel_file("prelude.cu"),
            kernel_file("team.cu"),
            *program.structs(),
            *program.definitions,
            *(f"constexpr int {name} = {known[name]};" for name in names.split()),
            f"typedef {C_TYPES.get(module, 'double')} Precision;",
            "#define CHUNK_PARAMETERS " + ", ".join(declare(c_type(kind), name) for name, kind in fields.items()),
            f"#define CHUNK_ARGUMENTS {', '.join(fields)}",
            "#define CHUNK Chunk{CHUNK_ARGUMENTS}",
            *map(kernel_file, files),
        ]
    )


MODULES = {name: Module(name, kernels, partial(module_source, name)) for name, kernels in KERNELS.items()}
