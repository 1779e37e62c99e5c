"""The hot loops, compiled by Numba, over the arrays of a ``Network``."""
