"""The array types that a kernel can take. The digit is the number of dimensions.

A kernel is compiled for exactly these types. It refuses an array that has another, or that is not
writable and in C's order.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

Floats1 = Annotated[NDArray[np.float64], np.float64, 1]
Floats2 = Annotated[NDArray[np.float64], np.float64, 2]
Floats3 = Annotated[NDArray[np.float64], np.float64, 3]
Ints1 = Annotated[NDArray[np.int64], np.int64, 1]
Ints2 = Annotated[NDArray[np.int64], np.int64, 2]
Bools1 = Annotated[NDArray[np.bool_], np.bool_, 1]
Bools2 = Annotated[NDArray[np.bool_], np.bool_, 2]
Bytes1 = Annotated[NDArray[np.int8], np.int8, 1]
Bytes2 = Annotated[NDArray[np.int8], np.int8, 2]
# Unsigned, which spares each access the test for a negative index.
Indices = Annotated[NDArray[np.uint32], np.uint32, 1]
