"""The names by which annotations refer to numpy arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
# Of shapely geometries, with None where a row has none.
Geometries = NDArray[np.object_]
