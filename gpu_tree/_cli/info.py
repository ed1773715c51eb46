"""`gpu-tree info`."""

import argparse

import numba
import numpy as np

from gpu_tree import __version__
from gpu_tree._backends.cuda.device import open_device
from gpu_tree._core.errors import BackendUnavailable
from gpu_tree._pricers.routing.on_gpu import MODULES, PARTS
from gpu_tree._pricers.routing.options import Options


def run_info(args: argparse.Namespace) -> None:
    if args.cuda_source:
        print(MODULES[args.cuda_source].source())
        return
    print(f"gpu_tree {__version__}")
    print(f"numpy   available (NumPy {np.__version__})")
    print(f"numba   available (Numba {numba.__version__}, {Options(device=args.device).workers} threads)")
    try:
        device = open_device(args.device)
    except BackendUnavailable as reason:
        print(f"cupy    unavailable\ncuda    unavailable\n{reason}")
        return
    print(f"device  {device.description}")
    try:
        device.verify_arrays()
        print(f"cupy    available (CuPy {device.cupy.__version__})")
    except BackendUnavailable as reason:
        print(f"cupy    unavailable: {reason}")
    for name, fault in device.verify_all(PARTS).items():
        verdict = f"unavailable. {fault}" if fault else "available, and every kernel agrees with the CPU"
        print(f"cuda    {name}: {verdict}")
