"""The problems that the files in format1/ hold. Those files are never written again."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

import sumnorms as sn


def sum_of_norms():
    return sn.SumOfNorms(
        sp.csr_array([[1.0, 0], [0, 1], [1, 0], [0, 1], [1, -1]]),
        [0, 0, 4, 3, 1],
        [2, 2, 1],
        weights=[1, 2, 0.5],
        p=[2, 1.5, 2],
        squares=(np.eye(2), [1, 1]),
        bounds=Bounds([0, -np.inf], [1.25, np.inf]),
        constraints=LinearConstraint([[1, 1]], -np.inf, 2.5),
    )


def multifacility():
    corners = [[0, 0], [0, 1], [2, 0], [2, 1]]
    return sn.Multifacility(corners, sp.csr_array([[1, 1, 0, 0], [0, 0, 1, 1]]), [[0, 1], [0, 0]])
