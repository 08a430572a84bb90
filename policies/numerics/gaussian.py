"""The standard normal law inside kernels, where SciPy cannot be called."""

import math

import numpy as np
from numpy.typing import NDArray

from policies.numerics.jit import kernel

Floats = NDArray[np.float64]


@kernel
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@kernel
def normal_pdf(x: float) -> float:
    return math.exp(-0.5 * x * x) / math.sqrt(2.0 * math.pi)
