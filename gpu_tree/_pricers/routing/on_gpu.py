"""All that the pricers can compile for a GPU, for the commands that check it or print it."""

from gpu_tree._backends.cuda.row_source import cuda_module
from gpu_tree._pricers.analytic.driver import FORMULAS, FORMULAS_ON_GPU
from gpu_tree._pricers.integral.driver import INTEGRAL_MODULES, INTEGRAL_ON_GPU
from gpu_tree._pricers.lattice.run import cuda_source
from gpu_tree._pricers.lattice.run.check import GENERAL_ON_GPU
from gpu_tree._pricers.paper.driver import PAPER_ON_GPU
from gpu_tree._pricers.plain.driver import PLAIN_ON_GPU
from gpu_tree._pricers.plain.ordering import ORDERING
from gpu_tree._pricers.plain.rounds import PLANNING, SWEEPING
from gpu_tree._pricers.plain.warps import IN_WARPS
from gpu_tree._pricers.search.driver import SEARCH, SEARCH_ON_GPU

PARTS = [
    FORMULAS_ON_GPU,
    *INTEGRAL_ON_GPU.values(),
    *PLAIN_ON_GPU.values(),
    SEARCH_ON_GPU,
    *GENERAL_ON_GPU.values(),
    *PAPER_ON_GPU.values(),
]
MODULES = (
    cuda_source.MODULES
    | {ORDERING.name: ORDERING}
    | {
        module.name: cuda_module(module)
        for module in (
            FORMULAS,
            SEARCH,
            *INTEGRAL_MODULES.values(),
            PLANNING,
            *SWEEPING.values(),
            *IN_WARPS.values(),
        )
    }
)
