"""A QGIS project, written without QGIS."""

import hashlib
import io
import warnings
import zipfile
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import shapely

from bidr_geo import atomic
from bidr_geo.catalog.qgis import raster_styles
from bidr_geo.catalog.qgis.layer_tree import Item, legend
from bidr_geo.errors import WARNING_FILTERS, printable, warn
from bidr_geo.figures.band_colours import gamma_of
from bidr_geo.formats.provenance import LayerInfo
from bidr_geo.inputs.converted import COVERAGE, Output
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import anonymous_wkt, crs_of
from bidr_geo.vector import styles

_SIDES = ("xmin", "ymin", "xmax", "ymax")


def _texts(parent: Element, **children: object) -> None:
    for name, text in children.items():
        SubElement(parent, name).text = printable(str(text))


@lru_cache(maxsize=32)
def _crs_facts(definition: str) -> dict[str, str]:
    crs = crs_of(definition)
    with WARNING_FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # That a PROJ string says less than the WKT.
        proj = crs.to_proj4()
    return {
        "wkt": anonymous_wkt(definition),
        "proj4": proj.replace(" +type=crs", ""),
        "srsid": "0",
        "authid": "",
        "description": crs.name,
        "geographicflag": str(crs.is_geographic).lower(),
    }


def _crs(parent: Element, tag: str, definition: str) -> None:
    _texts(SubElement(SubElement(parent, tag), "spatialrefsys"), **_crs_facts(definition))


def _first_view(outputs: Sequence[Output]) -> list[float]:
    chosen = [o for o in outputs if o.is_image and o.provenance.outline] or outputs
    points = shapely.get_coordinates(shapely.from_wkb([o.provenance.outline for o in chosen]))
    if not len(points):
        points = np.array([(-180, -90), (180, 90)], float)
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.04 * max(float((high - low).max()), 1)
    return [*(low - margin).tolist(), *(high + margin).tolist()]


def _layer(
    parents: tuple[Element, Element], name: str, source: str, provider: str, shown: bool
) -> Element:
    """Add a layer to the legend's group and to the list of layers, and return the latter entry."""
    group, layers = parents
    identity = f"layer_{hashlib.sha256(source.encode(errors='replace')).hexdigest()[:24]}"
    state = {"checked": "Qt::Checked" if shown else "Qt::Unchecked", "expanded": "0"}
    SubElement(
        group, "layer-tree-layer", state, id=identity, name=printable(name), providerKey=provider
    )
    layer = SubElement(layers, "maplayer", type="raster" if provider == "gdal" else "vector")
    _texts(layer, id=identity, datasource=source, layername=name, provider=provider)
    return layer


def _style_table(layer: Element, table: str, facts: LayerInfo, body: Body) -> None:
    if facts["geometry"]:
        _crs(layer, "srs", body.code())
        layer.extend(styles.elements(table, facts))


def _add_item(parents: tuple[Element, Element], item: Item, body: Body) -> None:
    provenance, file = item.output.provenance, f"./{item.output.path.name}"
    if item.layer is None:
        band = provenance.raster["bands"][0]
        layer = _layer(
            parents, f"{band['name']}: {provenance.product_id}", file, "gdal", item.shown
        )
        _crs(layer, "srs", provenance.raster["crs"])
        pipe = SubElement(layer, "pipe")
        pipe.append(raster_styles.renderer(band))
        gamma = str(gamma_of(band))
        SubElement(pipe, "brightnesscontrast", brightness="0", contrast="0", gamma=gamma)
        SubElement(SubElement(layer, "noData"), "noDataList", bandNo="1", useSrcNoData="1")
    else:
        source = f"{file}|layername={item.layer}"
        layer = _layer(parents, f"{item.layer}: {provenance.product_id}", source, "ogr", item.shown)
        _style_table(layer, item.layer, provenance.layers[item.layer], body)


def _document(outputs: Sequence[Output], body: Body, coverage: str | None) -> bytes:
    simulated = " (simulated data)" if any(o.provenance.simulated for o in outputs) else ""
    title = f"{body.name.title()}{simulated}"
    # In a projected CRS, QGIS 3.22 cannot measure on a sphere, and it drops most of a polar
    # image from a view of the whole body.
    crs = body.code()
    root = Element("qgis", projectname=title, version=styles.QGIS_VERSION)
    _texts(root, title=title)
    _crs(root, "projectCrs", crs)
    tree = SubElement(root, "layer-tree-group")
    canvas = SubElement(root, "mapcanvas", name="theMapCanvas")
    _texts(canvas, units="degrees", rotation=0)
    _texts(SubElement(canvas, "extent"), **dict(zip(_SIDES, _first_view(outputs), strict=True)))
    _crs(canvas, "destinationsrs", crs)
    layers = SubElement(root, "projectlayers")
    if coverage:
        layer = _layer(
            (tree, layers), "coverage", f"./{COVERAGE}|layername={coverage}", "ogr", False
        )
        _style_table(layer, coverage, {"geometry": "MultiPolygon", "features": 0}, body)
    groups = legend(outputs)
    for name, items in groups.items():
        state = {"checked": "Qt::Checked", "expanded": str(int(len(groups) < 4))}
        group = SubElement(tree, "layer-tree-group", state, name=printable(name))
        for item in items:
            _add_item((group, layers), item, body)
    properties = SubElement(root, "properties")
    for section, key, kind, value in (
        # As two radii: given a sphere's code, QGIS 3.22 measures every distance as NaN.
        ("Measure", "Ellipsoid", "QString", f"PARAMETER:{body.radius_m}:{body.radius_m}"),
        ("Paths", "Absolute", "bool", "false"),
        ("SpatialRefSys", "ProjectionsEnabled", "int", "1"),
        ("Measurement", "DistanceUnits", "QString", "km"),
    ):
        SubElement(SubElement(properties, section), key, type=kind).text = value
    indent(root)
    return b"<!DOCTYPE qgis>\n" + tostring(root, "unicode").encode()


def _seal(document: bytes) -> bytes:
    return b"bidr-geo " + hashlib.sha256(document).hexdigest().encode()


def _is_untouched(path: Path) -> bool:
    """The ZIP's comment holds a hash of the project as we wrote it."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            return len(names) == 1 and archive.comment == _seal(archive.read(names[0]))
    except FileNotFoundError:
        return True
    except (OSError, zipfile.BadZipFile, RuntimeError):
        return False


def write_project(path: Path, outputs: Sequence[Output], body: Body, coverage: str | None) -> Path:
    """Returns the file written, which is another if the user has saved over `path`."""
    document, content = _document(outputs, body, coverage), io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(zipfile.ZipInfo(f"{path.stem}.qgs"), document, zipfile.ZIP_DEFLATED)
        archive.comment = _seal(document)
    free, attempt = path, 0
    while not _is_untouched(free):
        attempt += 1
        free = path.with_suffix(f".new{attempt if attempt > 1 else ''}.qgz")
    atomic.write_bytes(free, content.getvalue())
    if free != path:
        warn(
            f"{path}: has been edited, so it was kept. The project with every layer is {free.name}."
        )
    return free
