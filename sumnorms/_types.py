"""Names for the array types that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any
"""A ``scipy.sparse.csr_array``; SciPy ships no type information."""
Dims: TypeAlias = Any
"""Any sequence whose length is the dimension; see ``_kernels.jit.dimension``."""

EPS = float(np.finfo(np.float64).eps)
