"""Array types shared by the whole package."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
#: Determinants, basis states and Pauli masks, one integer each, mode 0 in the lowest bit.
Masks = NDArray[np.uint64]
