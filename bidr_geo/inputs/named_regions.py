"""The named regions that `stats` measures: a user's polygons, or the ground of a selection."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from shapely.geometry.base import BaseGeometry

from bidr_geo.formats.csv_text import distinct_names
from bidr_geo.formats.vector_sources import VectorSource, split_layer
from bidr_geo.geometry.antimeridian import polygons_of
from bidr_geo.inputs.selected_area import Area
from bidr_geo.inputs.vectors import Feature, read_polygons, stated_name
from bidr_geo.projection.bodies import Body


@dataclass(frozen=True)
class NamedRegion:
    """A region whose `area` is in east-positive degrees, split at 180. Its name is unique."""

    name: str
    area: BaseGeometry
    attributes: dict[str, Any] = field(default_factory=dict)


def regions_of(
    path: VectorSource | None, limit: Area, body: Body, *, reserved: Collection[str]
) -> list[NamedRegion]:
    """Each polygon feature of a file, cut to `limit`; without a file, the ground of `limit`.

    An attribute that has one of the `reserved` names gets "region_" before it.
    """
    ground = limit.region(body, quiet=False)
    if path is None:
        unnamed = Path("clip" if limit.clip else "bounds")
        file, layer = split_layer(limit.clip if isinstance(limit.clip, Path) else unnamed)
        name = limit.place.name if limit.place else layer or file.stem
        return [NamedRegion(name, ground.area)] if ground else []
    features = read_polygons(path, body)
    fields = list(dict.fromkeys(name for feature in features for name in feature.attributes))
    columns = dict(zip(fields, distinct_names(fields, reserved, "region_"), strict=True))
    return [
        NamedRegion(
            name,
            polygons_of(feature.shape & ground.area) if ground else feature.shape,
            {columns[key]: _plain(feature.attributes.get(key)) for key in fields},
        )
        for feature, name in zip(features, unique_names(features), strict=True)
    ]


def _plain(value: Any) -> Any:
    """A value that CSV and JSON can both hold."""
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def unique_names(features: list[Feature]) -> list[str]:
    """The features' names. A feature's id stands for a missing name, and follows a repeated one."""
    has_layers = len({feature.layer for feature in features}) > 1
    ids = [f"{f.layer} {f.fid}" if has_layers else f.fid for f in features]
    names = [stated_name(f.attributes) or id for f, id in zip(features, ids, strict=True)]
    while repeated := {name for name, count in Counter(names).items() if count > 1}:
        # GeoJSON may repeat its ids too, which a feature's place in the file cannot.
        ids = ids if len(set(ids)) == len(ids) else [str(at + 1) for at in range(len(ids))]
        names = [f"{n} ({id})" if n in repeated else n for n, id in zip(names, ids, strict=True)]
    return names
