"""A strict stand-in for CuPy that runs the real CUDA source on the CPU."""
