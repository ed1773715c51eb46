"""The C++ text and type of each primitive of portable Python. A GPU's `Real` and `Lanes` are single numbers."""

from typing import Any

from gpu_tree._core.portable import tail
from gpu_tree._core.simd import rows, team

# A block of threads is the team.
TEAM: dict[Any, tuple[str, str]] = {
    team.load: ("{0}[{1}]", "double"),
    team.store: ("{0}[{1}] = {2}", "void"),
    team.places: ("double({0})", "double"),
    team.spread: ("double({0})", "double"),
    team.largest: ("largest({0})", "double"),
    team.anywhere: ("bool(__syncthreads_or({0} > 0.0))", "bool"),
    team.load_for: ("{1}[{2}]", "double"),
    team.places_for: ("double({1})", "double"),
    team.gather: ("{0}[int({1})]", "double"),
    team.rows_in: ("Int(1)", "Int"),
    team.numbers_of: ("{0}", "double*"),
    team.rank: ("Int(threadIdx.x)", "Int"),
    team.members: ("Int(blockDim.x)", "Int"),
}
# A thread or a warp has one row. kernels/rows.cu has the types.
ROWS: dict[Any, tuple[str, str]] = {
    **{
        function: (f"{function.__name__}(double({{0}}))", "double")
        for function in (rows.floor, rows.exp, rows.expm1, rows.log, rows.log1p)
    },
    rows.narrow_exp: ("narrow_exp({0})", "Narrow"),
    rows.filled: ("double({1})", "double"),
    rows.zeros: ("0.0", "double"),
    rows.nowhere: ("false", "bool"),
    rows.any_lane: ("any_lane({0})", "bool"),
    rows.least: ("Int({0})", "Int"),
    rows.most: ("Int({0})", "Int"),
    rows.pick: ("{0}[int({1})]", "double"),
    rows.place: ("place({0}, {1}, {2})", "void"),
    rows.after: ("after({0})", "Int"),
    rows.number_of: ("double({1})", "double"),
    rows.narrow_number_of: ("exactly(Precision({1}))", "Narrow"),
    rows.column: ("column({0}, {1})", "Work"),
    rows.whole_column: ("whole_column({0}, {1}, {2}, {3})", "Work"),
    rows.get: ("{0}.first[{1} * NODE_STRIDE]", "Narrow"),
    rows.put: ("put({0}, {1}, {2})", "void"),
    rows.fetch: ("{0}.first[int({1}) * NODE_STRIDE]", "Narrow"),
    rows.common: ("exactly({0}[{1}])", "Narrow"),
    rows.slide: ("slide({0}, {1}, {2}, {3})", "Tuple<Narrow, 3>"),
    rows.so_far: ("so_far({0}, {1})", "bool"),
    rows.narrow: ("Narrow({1})", "Narrow"),
    rows.widen: ("double({0}.value)", "double"),
}
PRIMITIVES = TEAM | ROWS | {float: ("double({0})", "double"), tail: ("({0} + {1})", "double*")}
