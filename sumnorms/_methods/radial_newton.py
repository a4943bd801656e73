"""Newton's method for one facility, with the safeguards of `_models.radial.search`.

Where a descent ends at a point that has no lower bound, it may have found only a local minimum.
The model then names other starts, and the best end wins. Each of them counts as an iteration.
"""

from __future__ import annotations

from .._models.radial.model import RadialModel
from .._models.radial.search import POLISH, descend, polished
from .._protocol import Halt, Method, Path, Settings


def radial_newton(model: RadialModel, settings: Settings) -> Path:
    best = model.first()
    for probe, last in descend(model, best, POLISH * settings.tol):
        best = probe
        yield model.iterate(probe, settled=last and model.bounded(probe))
    if not model.bounded(best):
        for start in model.other_starts(best):
            end = polished(model, start)
            rise = best.rise(end)
            if rise < -best.noise or (rise <= best.noise and not model.proves(best, settings.tol)):
                best = end
            yield model.iterate(best, settled=False)
        yield model.iterate(best)
    return Halt("No step lowers the objective.")


RADIAL_NEWTON = Method(radial_newton, maxiter=500)
