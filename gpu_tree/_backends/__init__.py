"""Where kernels run: on the CPU's threads or on a GPU, in chunks. It runs what it is given, and knows no finance."""
