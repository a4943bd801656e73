"""Problems whose time goes into a sparse factorisation."""

from functools import partial

import sumnorms as sn

from . import problems
from .common import Case, require_large


class Denoising(Case):
    param_names = ("side", "fidelity")
    params = ((64, 256, 1024), ("l2", "l1"))

    def prepare(self, side, fidelity):
        if side > 256:
            require_large()
        weight = 0.1 if fidelity == "l2" else 0.8
        return partial(sn.tv_denoise, problems.noisy_image(side), weight, fidelity=fidelity)


class Clustering(Case):
    param_names = ("points",)
    params = ((500, 5000),)

    def prepare(self, points):
        return partial(sn.convex_clustering, problems.blobs(points), 1.0)


class Steiner(Case):
    param_names = ("terminals",)
    params = ((1000, 20_000, 10**6),)

    def prepare(self, terminals):
        if terminals > 20_000:
            require_large()
        return partial(sn.solve, sn.datasets.steiner_tree(terminals, rng=0))
