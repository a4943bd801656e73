"""A local map, on which latitude and longitude become kilometres."""

from __future__ import annotations

import numpy as np
import pyproj

from .._types import Array

# The polar radius of WGS 84 in km. No part of the ellipsoid has a Gaussian curvature above that of
# a sphere this size, so no part is stretched more by the projection.
POLAR_RADIUS = 6356.752314245


class LocalMap:
    """The azimuthal equidistant projection of WGS 84, centred among the given points.

    Attributes
    ----------
    centre : tuple of float
        Latitude and longitude.
    distortion : float
        The most by which the map stretches any length among the points, as a fraction. It
        shrinks none.
    """

    def __init__(self, degrees: Array) -> None:
        # The mean is taken in space, so that it is right across the date line and the poles.
        latitude, longitude = np.radians(degrees).T
        ring = np.mean(np.cos(latitude) * np.exp(1j * longitude))
        centre = np.degrees([np.arctan2(np.sin(latitude).mean(), abs(ring)), np.angle(ring)])
        self.centre = float(centre[0]), float(centre[1])
        self._projection = pyproj.Proj(
            proj="aeqd", lat_0=self.centre[0], lon_0=self.centre[1], ellps="WGS84", units="km"
        )
        angle = np.hypot(*self.to_plane(degrees).T).max() / POLAR_RADIUS
        if not angle < np.pi:
            raise ValueError("the facilities lie on opposite sides of the Earth; no map holds them")
        self.distortion = float(1 / np.sinc(angle / np.pi) - 1)

    def to_plane(self, degrees: Array) -> Array:
        """Kilometres east and north, for rows of latitude and longitude."""
        return np.column_stack(self._projection(degrees[:, 1].tolist(), degrees[:, 0].tolist()))

    def to_degrees(self, plane: Array) -> Array:
        """The inverse of `to_plane`."""
        east, north = plane.T.tolist()
        return np.column_stack(self._projection(east, north, inverse=True)[::-1])
