"""Medians, radial costs, minimax centres and the Heron problem."""

from functools import partial

import sumnorms as sn

from . import problems
from .common import Case, require_large


class Medians(Case):
    param_names = ("shape",)
    params = (("100x2", "100000x3", "1000x1000", "10000x30x6", "10000000x3", "1000000x30x6"),)

    def prepare(self, shape):
        lengths = [int(length) for length in shape.split("x")]
        if lengths[0] >= 10**6:
            require_large()
        return partial(sn.geometric_median, problems.cloud(*lengths))


class RadialCosts(Case):
    param_names = ("power", "method")
    params = ((1, 3), ("radial-newton", "radial-descent"))

    def prepare(self, power, method):
        problem = sn.Weber(problems.cloud(10_000, 2), cost=sn.costs.Power(power))
        return partial(sn.solve, problem, method=method)


class Minimax(Case):
    param_names = ("points", "method")
    params = ((10_000,), ("active-set",))

    def prepare(self, points, method):
        return partial(sn.minimax_center, problems.cloud(points, 3), method=method)


class Heron(Case):
    param_names = ("sets", "method")
    params = ((10, 1000), ("heron-newton", "mm", "subgradient"))

    def prepare(self, sets, method):
        return partial(sn.solve, problems.heron(sets), method=method)
