"""Numba functions on plain arrays. They trust their indices, which the problems validate."""
