"""Device arrays that refuse what CuPy's refuse."""

import collections
import threading
import weakref

import numpy as np

# What CuPy takes over from NumPy when it is given device arrays, as far as gpu_tree relies on that.
FUNCTIONS = {np.where, np.zeros_like, np.ones_like, np.concatenate}
METHODS = {"astype", "copy", "cumsum", "reshape", "any", "all", "min", "max", "sum"}


class OutOfMemoryError(MemoryError):
    pass


class Memory:
    """Like CuPy's pool, it gives a freed block only to the stream that had it."""

    def __init__(self, capacity):
        self.capacity, self.used, self.refusals = capacity, 0, 0
        self.current, self.free_blocks, self.pooled = threading.local(), collections.Counter(), 0

    def hold(self, values):
        if self.used + values.nbytes > self.capacity:
            self.refusals += 1
            raise OutOfMemoryError(f"Out of memory allocating {values.nbytes} bytes")
        if values.dtype.kind not in "bif":
            raise TypeError(f"Unsupported dtype {values.dtype}")
        array = DeviceArray(values)
        self.used += values.nbytes
        block = getattr(self.current, "stream", None), values.nbytes
        if self.free_blocks[block]:
            self.free_blocks[block] -= 1
        else:
            self.pooled += values.nbytes
        weakref.finalize(array, self.release, block)
        return array

    def release(self, block):
        self.used -= block[1]
        self.free_blocks[block] += 1


def unwrap(value):
    if isinstance(value, tuple):
        return tuple(map(unwrap, value))
    if isinstance(value, np.ndarray | list):
        raise TypeError("A host array was used where a device array belongs")
    return value.values if isinstance(value, DeviceArray) else value


class DeviceArray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, values):
        self.values = values = np.asarray(values)
        self.size, self.dtype, self.shape, self.ndim = values.size, values.dtype, values.shape, values.ndim

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        assert method == "__call__" and options.keys() <= {"dtype"}
        return DeviceArray(ufunc(*unwrap(inputs), **options))

    def __array_function__(self, function, _types, arguments, options):
        assert function in FUNCTIONS
        if function is np.concatenate:
            arguments = (tuple(arguments[0]),)
        return DeviceArray(function(*unwrap(arguments), **options))

    def __getattr__(self, name):
        if name not in METHODS:
            raise AttributeError(name)
        return lambda *arguments, **options: DeviceArray(getattr(self.values, name)(*arguments, **options))

    def get(self):
        return self.values.copy()

    def __dlpack_device__(self):
        return 2, 0

    def __bool__(self):
        return bool(self.values)

    def __int__(self):
        return int(self.values)

    def __len__(self):
        return len(self.values)

    def __getitem__(self, index):
        return DeviceArray(self.values[unwrap(index)])

    def __setitem__(self, index, value):
        self.values[unwrap(index)] = unwrap(value)
