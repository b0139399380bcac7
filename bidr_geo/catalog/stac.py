"""A static STAC catalog. Its coordinates are the body's own, as the solar-system extension says."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pystac
import shapely
from pystac.extensions.projection import ProjectionExtension
from pystac.extensions.sar import FrequencyBand, ObservationDirection, Polarization, SarExtension
from shapely.geometry.base import BaseGeometry

from bidr_geo import atomic
from bidr_geo.inputs.converted import Output
from bidr_geo.pds3.files import listing
from bidr_geo.projection.bodies import body_named
from bidr_geo.projection.crs import crs_of

_SOLAR_SYSTEM = "https://stac-extensions.github.io/ssys/v1.1.1/schema.json"
_MARK = b'"bidr_geo:format"'
_FREQUENCY_GHZ = 13.78
_LOOKS = {"LEFT": ObservationDirection.LEFT, "RIGHT": ObservationDirection.RIGHT}


@lru_cache(maxsize=32)
def _wkt2(definition: str) -> str:
    return crs_of(definition).to_wkt()


def _bbox(geometry: BaseGeometry) -> list[float]:
    """West is greater than east for ground across 180, as GeoJSON has it."""
    west, south, east, north = geometry.bounds
    spans = shapely.bounds(shapely.get_parts(geometry))[:, ::2]
    spans = spans[np.argsort(spans[:, 0])]
    reached = np.maximum.accumulate(spans[:, 1])
    gaps = spans[1:, 0] - reached[:-1]
    if len(gaps) and gaps.max() > 360 - (east - west):
        west, east = spans[gaps.argmax() + 1, 0], reached[gaps.argmax()]
    return [float(west), south, float(east), north]


def _geometry(output: Output) -> BaseGeometry | None:
    if output.provenance.outline:
        return shapely.orient_polygons(shapely.from_wkb(output.provenance.outline))
    boxes = [facts["bounds"] for facts in output.provenance.layers.values() if "bounds" in facts]
    return shapely.MultiPoint(np.reshape(boxes, (-1, 2))).envelope if boxes else None


def _times(output: Output) -> dict[str, Any]:
    start, stop = output.provenance.start_time, output.provenance.stop_time
    if start and stop:
        first, last = datetime.fromisoformat(start), datetime.fromisoformat(stop)
        return {"datetime": first, "start_datetime": first, "end_datetime": last}
    return {"datetime": datetime.fromtimestamp(int(output.path.stat().st_mtime), UTC)}


def _item(output: Output) -> pystac.Item:
    provenance, geometry, times = output.provenance, _geometry(output), _times(output)
    body = body_named(provenance.target)
    own = {
        "kind": provenance.kind,
        "flyby": output.flyby,
        "sources": provenance.sources,
        "simulated": provenance.simulated,
    }
    own["datetime_is"] = "observation" if "end_datetime" in times else "conversion"
    properties: dict[str, Any] = {f"bidr_geo:{key}": v for key, v in own.items() if v is not None}
    if provenance.kind != "GEO":
        properties |= {
            "platform": "cassini-orbiter",
            "instruments": ["radar"],
            "mission": "cassini-huygens",
        }
    item = pystac.Item(
        id=provenance.product_id,
        geometry=shapely.geometry.mapping(geometry) if geometry else None,
        bbox=_bbox(geometry) if geometry else None,
        properties=properties,
        **times,
    )
    media_type = pystac.MediaType.COG if output.is_image else pystac.MediaType.GEOPACKAGE
    item.add_asset(
        "data", pystac.Asset(f"../../{output.path.name}", media_type=media_type, roles=["data"])
    )
    pictures = {Path(name).stem: name for name in provenance.companions if name.endswith(".png")}
    if output.is_image:
        pictures["thumbnail"] = f"previews/{output.preview.name}"
    for key, name in pictures.items():
        role = "thumbnail" if output.is_image else "overview"
        item.add_asset(
            key, pystac.Asset(f"../../{name}", media_type=pystac.MediaType.PNG, roles=[role])
        )
    if body:
        item.stac_extensions.append(_SOLAR_SYSTEM)
        item.properties["ssys:targets"] = [body.name.title()]
        item.properties["ssys:target_class"] = "planet" if body.naif_id % 100 == 99 else "satellite"
        crs = provenance.raster.get("crs", body.code())
        ProjectionExtension.ext(item, add_if_missing=True).apply(
            code=crs if crs.startswith("IAU_2015:") else None,
            wkt2=_wkt2(crs),
            shape=provenance.raster.get("shape"),
            transform=provenance.raster.get("transform"),
        )
    if output.is_image:
        SarExtension.ext(item, add_if_missing=True).apply(
            instrument_mode="SAR",
            frequency_band=FrequencyBand.KU,
            polarizations=[Polarization.HH],
            product_type="BIDR",
            center_frequency=_FREQUENCY_GHZ,
            observation_direction=_LOOKS.get((provenance.look_direction or "").upper()),
        )
    return item


def write_stac(folder: Path, outputs: Sequence[Output], overwrite: bool) -> Path:
    """Links are relative, so the folder can move. Items come first and the catalog last."""

    def write(path: Path, document: dict[str, Any], links: list[tuple[str, str]]) -> None:
        kinds = {"item": pystac.MediaType.GEOJSON.value}
        document["links"] = [
            {"rel": rel, "href": href, "type": kinds.get(rel, pystac.MediaType.JSON.value)}
            for rel, href in links
        ]
        content = json.dumps({_MARK.decode().strip('"'): 1} | document).encode()
        atomic.write_if_ours(path, content, _MARK, overwrite)

    names = {f"{output.provenance.product_id}.json": output for output in outputs}
    for name, output in names.items():
        document = _item(output).to_dict(include_self_link=False, transform_hrefs=False)
        write(
            folder / "items" / name,
            document,
            [(rel, "../catalog.json") for rel in ("root", "parent")],
        )
    catalog = pystac.Catalog("bidr-geo", "Cassini RADAR layers converted by bidr-geo")
    links = [("root", "./catalog.json"), *(("item", f"./items/{name}") for name in names)]
    write(folder / "catalog.json", catalog.to_dict(False, False), links)
    for name in listing(folder / "items"):
        if name not in names and atomic.is_marked(folder / "items" / name, _MARK):
            (folder / "items" / name).unlink()
    return folder / "catalog.json"
