"""Where nodes are, and how far apart."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxcd.custom_types import Floats
from jaxcd.network.formats.cells import as_number

_EARTH_RADIUS_KM = 6371.0088


def great_circles(node_data: Mapping[str, Floats], edges: NDArray[np.int64]) -> Floats:
    """Kilometres between the ends of each edge, by the haversine formula; else NaN."""
    if not {"longitude", "latitude"} <= node_data.keys():
        return np.full(len(edges), np.nan)
    degrees = np.array([node_data["longitude"], node_data["latitude"]])
    on_earth = (abs(degrees) <= [[360], [90]]).all(axis=0)
    (lon_a, lon_b), (lat_a, lat_b) = np.radians(np.where(on_earth, degrees, np.nan))[:, edges.T]
    across = np.cos(lat_a) * np.cos(lat_b) * np.sin((lon_b - lon_a) / 2) ** 2
    haversine = np.minimum(1, np.sin((lat_b - lat_a) / 2) ** 2 + across)
    return 2 * _EARTH_RADIUS_KM * np.arcsin(haversine**0.5)


def look_like_degrees(points: ArrayLike) -> bool:
    """Drawings are in whole pixels or fit the unit square; longitudes and latitudes do neither."""
    sizes = abs(np.asarray(points, float))
    return bool((sizes <= [180, 90]).all() and (sizes % 1).any() and (sizes > 1).any())


def as_point(value: Any) -> tuple[float, float]:
    """A pair of numbers, or its text such as "[5.0, 52.0]"; otherwise NaN twice."""
    if isinstance(value, str):
        value = re.split(r"[,;\s]+", value.strip().lstrip("[( ").rstrip(")] "))
    try:
        x, y = value
    except (TypeError, ValueError):
        return math.nan, math.nan
    return as_number(x), as_number(y)
