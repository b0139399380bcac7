"""A static STAC catalog. Its coordinates are the body's own, as the solar-system extension says.

The documents are plain JSON, because importing pystac would add a tenth to a swath's conversion.
"""

import json
import math
import zlib
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import shapely

from bidr_geo import atomic
from bidr_geo.catalog.output_footprints import ground_of, narrowest_bounds
from bidr_geo.catalog.stored_bands import StoredBand, stored_bands
from bidr_geo.formats.provenance import GRID, BandInfo
from bidr_geo.inputs.outputs.folder import Output
from bidr_geo.pds3.files import listing
from bidr_geo.projection.bodies import body_named
from bidr_geo.projection.crs import crs_of

Json = dict[str, Any]

# By the prefix of their fields.
_EXTENSIONS = {
    "ssys": "ssys/v1.1.1",
    "proj": "projection/v2.0.0",
    "sar": "sar/v1.0.0",
    "raster": "raster/v1.1.0",
    "eo": "eo/v1.1.0",
}
_FORMAT_KEY = "bidr_geo:format"
_CHECKSUM_KEY = "bidr_geo:checksum"
# The first release wrote no checksum, and only these keys.
_FIRST_KEYS = """type id stac_version stac_extensions description links geometry bbox properties
    assets"""
_COG = "image/tiff; application=geotiff; profile=cloud-optimized"
_GEOPACKAGE = "application/geopackage+sqlite3"
_FREQUENCY_GHZ = 13.78


def write_stac(folder: Path, outputs: Sequence[Output], overwrite: bool) -> Path:
    """Write an item for each output, then the catalog, whose path is returned.

    Links are relative, so the folder can move. Our items for outputs that are gone are removed.
    """

    def write(path: Path, document: Json) -> None:
        document = {_FORMAT_KEY: 1, "stac_version": "1.1.0"} | document
        content = json.dumps(document | {_CHECKSUM_KEY: _checksum(document)}).encode()
        atomic.write_if_ours(path, content, _is_unedited, overwrite)

    items = {f"{output.provenance.product_id}.json": output for output in outputs}
    for name, output in items.items():
        write(folder / "items" / name, _item(output))
    links = [_link("item", f"./items/{name}") for name in items]
    catalog = {
        "type": "Catalog",
        "id": "bidr-geo",
        "description": "Cassini RADAR layers converted by bidr-geo",
        "links": [_link("root", "./catalog.json"), *links],
    }
    write(folder / "catalog.json", catalog)
    for name in listing(folder / "items"):
        if name not in items and _is_unedited(folder / "items" / name):
            atomic.remove(folder / "items" / name)
    return folder / "catalog.json"


def _checksum(document: Json) -> str:
    return f"{zlib.crc32(json.dumps(document).encode()):08x}"


def _is_unedited(path: Path) -> bool:
    """Whether the file is a document of ours, with the content that we gave it."""
    with suppress(OSError, ValueError, TypeError, AttributeError, RecursionError):
        text = path.read_text("utf-8")
        document = json.loads(text)
        if stated := document.pop(_CHECKSUM_KEY, None):
            return bool(stated == _checksum(document))
        is_plain = document.keys() - set(_FIRST_KEYS.split()) == {_FORMAT_KEY}
        return bool(is_plain and text == json.dumps(document))
    return False


def _link(relation: str, href: str) -> Json:
    media_type = "application/geo+json" if relation == "item" else "application/json"
    return {"rel": relation, "href": href, "type": media_type}


def _item(output: Output) -> Json:
    properties = _origin(output) | _times(output) | _projection(output) | _radar(output)
    assets = _assets(output)
    prefixes = {key.partition(":")[0] for key in (*properties, *assets["data"])}
    return {
        "type": "Feature",
        "stac_extensions": [
            f"https://stac-extensions.github.io/{version}/schema.json"
            for prefix, version in _EXTENSIONS.items()
            if prefix in prefixes
        ],
        "id": output.provenance.product_id,
        **_geometry(output),
        "properties": properties,
        "links": [_link(relation, "../catalog.json") for relation in ("root", "parent")],
        "assets": assets,
    }


def _geometry(output: Output) -> Json:
    ground = shapely.orient_polygons(ground_of(output))
    if ground.is_empty:
        return {"geometry": None}
    polygons = [
        [shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(polygon)]
        for polygon in shapely.get_parts(ground)
    ]
    return {
        "geometry": {"type": "MultiPolygon", "coordinates": polygons},
        "bbox": narrowest_bounds(ground),
    }


def _origin(output: Output) -> Json:
    provenance = output.provenance
    fields = {
        "bidr_geo:kind": provenance.kind,
        "bidr_geo:sources": provenance.sources,
        "bidr_geo:simulated": provenance.simulated,
    }
    if output.flyby:
        fields["bidr_geo:flyby"] = output.flyby
    # A PSA geometry index may be of any mission.
    if provenance.kind != "GEO":
        fields |= {
            "platform": "cassini-orbiter",
            "instruments": ["radar"],
            "mission": "cassini-huygens",
        }
    return fields


def _times(output: Output) -> Json:
    """The time of the observation, or else of the conversion, since STAC requires one."""
    start, stop = output.provenance.start_time, output.provenance.stop_time
    if start and stop:
        first, last = (_utc(datetime.fromisoformat(time)) for time in (start, stop))
        span = {"start_datetime": first, "end_datetime": last}
        return {"datetime": first, **span, "bidr_geo:datetime_is": "observation"}
    converted = datetime.fromtimestamp(int(output.path.stat().st_mtime), UTC)
    return {"datetime": _utc(converted), "bidr_geo:datetime_is": "conversion"}


def _utc(time: datetime) -> str:
    return f"{time.replace(tzinfo=None).isoformat()}Z"


@lru_cache(maxsize=32)
def _wkt2(definition: str) -> str:
    return crs_of(definition).to_wkt()


def _projection(output: Output) -> Json:
    body, raster = body_named(output.provenance.target), output.provenance.raster
    if body is None:
        return {}
    crs = raster.get("crs", body.code())
    fields: Json = {
        "ssys:targets": [body.name.title()],
        "ssys:target_class": "planet" if body.naif_id % 100 == 99 else "satellite",
        "proj:code": crs if crs.startswith("IAU_2015:") else None,
        "proj:wkt2": _wkt2(crs),
    }
    if output.is_image:
        fields |= {"proj:shape": raster["shape"], "proj:transform": raster["transform"]}
    return fields


def _radar(output: Output) -> Json:
    """The SAR extension's fields. A grid is made from tables, and is no SAR image."""
    if not output.is_image or output.provenance.kind == GRID:
        return {}
    fields: Json = {
        "sar:instrument_mode": "SAR",
        "sar:frequency_band": "Ku",
        "sar:polarizations": ["HH"],
        "sar:product_type": "BIDR",
        "sar:center_frequency": _FREQUENCY_GHZ,
    }
    if (look := (output.provenance.look_direction or "").lower()) in ("left", "right"):
        fields["sar:observation_direction"] = look
    return fields


def _asset(name: str, media_type: str, role: str) -> Json:
    return {"href": f"../../{name}", "type": media_type, "roles": [role]}


def _assets(output: Output) -> dict[str, Json]:
    if not output.is_image:
        pictures = (name for name in output.provenance.companions if name.endswith(".png"))
        return {"data": _asset(output.path.name, _GEOPACKAGE, "data")} | {
            Path(name).stem: _asset(name, "image/png", "overview") for name in pictures
        }
    bands = list(zip(output.provenance.raster["bands"], stored_bands(output.path), strict=False))
    described = {
        "raster:bands": [_raster_band(band, stored) for band, stored in bands],
        # odc-stac and stackstac take the bands' names from here.
        "eo:bands": [
            {"name": band["name"], "description": stored.description or band["name"]}
            for band, stored in bands
        ],
    }
    return {
        "data": _asset(output.path.name, _COG, "data") | described,
        "thumbnail": _asset(f"previews/{output.preview.name}", "image/png", "thumbnail"),
    }


def _raster_band(band: BandInfo, stored: StoredBand) -> Json:
    fields: Json = {"data_type": stored.dtype, "scale": stored.scale, "offset": stored.offset}
    if band["units"]:
        fields["unit"] = band["units"]
    if stored.nodata is not None:
        fields["nodata"] = "nan" if math.isnan(stored.nodata) else stored.nodata
    return fields
