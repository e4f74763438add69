"""PyTensor Ops: thin shells over the kernels, each with a numba dispatch."""
