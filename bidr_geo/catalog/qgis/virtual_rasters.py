"""GDAL virtual rasters (VRT) that present an image in a view's CRS.

QGIS's own reprojection loses images at the poles and across 180, or takes minutes over them.
A VRT is a few lines of text that leave the work to GDAL, which reads the image's overviews.
"""

import math
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from pyproj import Transformer

from bidr_geo.catalog.output_footprints import ground_of
from bidr_geo.catalog.qgis.views import WHOLE_BODY, View
from bidr_geo.catalog.qgis.xml import add_texts
from bidr_geo.catalog.stored_bands import StoredBand, stored_bands
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.sphere import vectors
from bidr_geo.inputs.outputs.folder import Output
from bidr_geo.projection import bodies
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import anonymous_wkt, map_projection

# An image that crosses the edge of a cylindrical view is continued this many degrees beyond it.
OVERHANG = 45
# Outlines are approximate, so a warped image gets this many degrees around its own.
_MARGIN = 0.5
_GDAL_TYPES = {"uint8": "Byte", "uint16": "UInt16", "uint32": "UInt32"}
_CYLINDRICAL_CENTRES = {bodies.GEOGRAPHIC: 0, bodies.ABOUT_0: 0, bodies.ABOUT_180: 180}


@dataclass(frozen=True)
class _Grid:
    """A north-up grid in map units."""

    left: float
    top: float
    pixel_width: float
    pixel_height: float
    columns: int
    rows: int

    @property
    def geotransform(self) -> tuple[float, ...]:
        return self.left, self.pixel_width, 0, self.top, 0, -self.pixel_height

    @property
    def right(self) -> float:
        return self.left + self.columns * self.pixel_width


def needs_virtual_raster(image: Output, view: View) -> bool:
    """False if the image is in the view's CRS and clear of its edges, so QGIS can draw the file."""
    if image.provenance.raster["crs"] != view.crs:
        return True
    if view.pole:
        return False
    own = _rescaled(image, view)
    return own is None or _repeated(own, view)[0] != own


def virtual_raster(image: Output, view: View, source: str, mark: str) -> bytes:
    """The VRT that shows `image` in `view`.

    `source` is the image's path relative to the VRT, and `mark` goes into the VRT's metadata.
    """
    own = None if view.pole else _rescaled(image, view)
    root = _shifted(image, *_repeated(own, view), source) if own else _warped(image, view, source)
    metadata, srs = Element("Metadata"), Element("SRS")
    SubElement(metadata, "MDI", key="GENERATOR").text = mark
    srs.text = anonymous_wkt(view.crs)
    root[:0] = metadata, srs
    return tostring(root, "unicode").encode(errors="surrogateescape")


def _rescaled(image: Output, view: View) -> _Grid | None:
    """The image's own grid in a cylindrical view's units, if it is on such a map itself."""
    raster, body = image.provenance.raster, view.body
    centres = {body.code(projection): lon for projection, lon in _CYLINDRICAL_CENTRES.items()}
    width, skew_x, left, skew_y, height, top = raster["transform"]
    if raster["crs"] not in centres or skew_x or skew_y or width <= 0 or height >= 0:
        return None
    scale = view.units_per_degree / (1 if raster["crs"] == body.code() else body.metres_per_degree)
    shift = (centres[raster["crs"]] - view.central_meridian) * view.units_per_degree
    rows, columns = raster["shape"]
    return _Grid(left * scale + shift, top * scale, width * scale, -height * scale, columns, rows)


def _repeated(own: _Grid, view: View) -> tuple[_Grid, list[int]]:
    """A grid over each turn of longitude that has the image on the map, and its first columns."""
    edge, slack = 180 * view.units_per_degree, own.pixel_width / 2
    limit = edge + OVERHANG * view.units_per_degree
    # An image as wide as the map crosses its edge too, though its grid ends there.
    reach = limit if own.right - own.left > 2 * (edge - slack) else edge - slack
    turns = (turn * 2 * edge for turn in range(-2, 3))
    shifts = [shift for shift in turns if -reach - own.right < shift < reach - own.left] or [0]
    # Columns are counted from the image's own first, in its leftmost turn.
    origin, offsets = own.left + shifts[0], [shift - shifts[0] for shift in shifts]
    starts = [round(offset / own.pixel_width) for offset in offsets]
    first = max(0, math.floor((-limit - origin) / own.pixel_width))
    last = min(starts[-1] + own.columns, math.ceil((limit - origin) / own.pixel_width))
    left = origin + first * own.pixel_width
    grid = _Grid(left, own.top, own.pixel_width, own.pixel_height, last - first, own.rows)
    return grid, [start - first for start in starts]


def _dataset(image: Output, grid: _Grid) -> tuple[Element, list[StoredBand]]:
    """A VRT with the image's bands, but no source of pixels yet."""
    root = Element("VRTDataset", rasterXSize=str(grid.columns), rasterYSize=str(grid.rows))
    add_texts(root, GeoTransform=_listed(grid.geotransform))
    stored = stored_bands(image.path)
    described = zip(image.provenance.raster["bands"], stored, strict=False)
    for number, (info, band) in enumerate(described, 1):
        element = SubElement(root, "VRTRasterBand", dataType=_gdal_type(band), band=str(number))
        add_texts(element, Description=info["name"], UnitType=info["units"])
        add_texts(element, Offset=band.offset, Scale=band.scale)
        if band.nodata is not None:
            add_texts(element, NoDataValue=band.nodata)
        # Without statistics, QGIS would read the image for them on opening.
        metadata = SubElement(element, "Metadata")
        for name, value in band.statistics.items():
            SubElement(metadata, "MDI", key=f"STATISTICS_{name}").text = str(value)
    return root, stored


def _gdal_type(band: StoredBand) -> str:
    return _GDAL_TYPES.get(band.dtype, band.dtype.title())


def _listed(numbers: tuple[float, ...]) -> str:
    return ",".join(map(repr, numbers))


def _shifted(image: Output, grid: _Grid, offsets: list[int], source: str) -> Element:
    """A VRT of the image's own pixels, once at each of the columns `offsets`."""
    root, stored = _dataset(image, grid)
    rows, columns = image.provenance.raster["shape"]
    size = {"yOff": "0", "xSize": str(columns), "ySize": str(rows)}
    for element, band in zip(root.findall("VRTRasterBand"), stored, strict=False):
        for offset in offsets:
            copy = SubElement(element, "ComplexSource")
            SubElement(copy, "SourceFilename", relativeToVRT="1").text = source
            add_texts(copy, SourceBand=element.get("band"))
            SubElement(copy, "SrcRect", size, xOff="0")
            SubElement(copy, "DstRect", size, xOff=str(offset))
            if band.nodata is not None:
                add_texts(copy, NODATA=band.nodata)
    return root


def _warped_extent(image: Output, view: View) -> Bounds:
    outline = view.outline(image) or view.project(WHOLE_BODY)
    left, bottom, right, top = outline.bounds
    degree = view.units_per_degree
    if view.pole:
        # The scale grows with the distance from the pole.
        reach = max(map(abs, outline.bounds)) / view.body.radius_m
        margin = _MARGIN * degree * (1 + reach**2 / 2)
        return left - margin, bottom - margin, right + margin, top + margin
    widest = min(max(abs(bottom), abs(top)) / degree, 89)
    across = (OVERHANG if right - left > 359 * degree else _MARGIN / _cos(widest)) * degree
    bottom, top = bottom - _MARGIN * degree, top + _MARGIN * degree
    return left - across, max(bottom, -90 * degree), right + across, min(top, 90 * degree)


def _cos(degrees: float) -> float:
    return math.cos(math.radians(degrees))


def _warped_grid(image: Output, view: View) -> _Grid:
    """A grid about as fine as the image's own, so that their overviews match."""
    raster = image.provenance.raster
    a, b, _, d, e, _ = raster["transform"]
    degrees = (
        min(math.hypot(a, d), math.hypot(b, e)) / map_projection(raster["crs"]).units_per_degree
    )
    height = width = degrees * view.units_per_degree
    ground = ground_of(image)
    if not view.pole and not ground.is_empty:
        # Near a pole, square pixels would number many times the image's own.
        _, south, _, north = ground.bounds
        width /= _cos(min(max(south, -north, 0), 89))
    left, bottom, right, top = _warped_extent(image, view)
    columns, rows = math.ceil((right - left) / width), math.ceil((top - bottom) / height)
    return _Grid(left, top, width, (top - bottom) / rows, columns, rows)


def _warped(image: Output, view: View, source: str) -> Element:
    """A VRT that reprojects the image as it is read, taking the nearest pixel."""
    grid = _warped_grid(image, view)
    root, stored = _dataset(image, grid)
    root.set("subClass", "VRTWarpedDataset")
    add_texts(root, BlockXSize=256, BlockYSize=256)
    options = SubElement(root, "GDALWarpOptions")
    add_texts(options, ResampleAlg="NearestNeighbour", WorkingDataType=_gdal_type(stored[0]))
    # A block's edges alone do not show which pixels it needs, if it holds a pole or crosses 180.
    for name, value in ("INIT_DEST", "NO_DATA"), ("SAMPLE_GRID", "YES"), ("SOURCE_EXTRA", "16"):
        SubElement(options, "Option", name=name).text = value
    SubElement(options, "SourceDataset", relativeToVRT="1").text = source
    SubElement(options, "Transformer").append(_transformer(image, grid, view))
    mappings = SubElement(options, "BandList")
    for element, band in zip(root.findall("VRTRasterBand"), stored, strict=False):
        element.set("subClass", "VRTWarpedRasterBand")
        number = element.attrib["band"]
        mapping = SubElement(mappings, "BandMapping", src=number, dst=number)
        if band.nodata is not None:
            add_texts(mapping, SrcNoDataReal=band.nodata, SrcNoDataImag=0)
            add_texts(mapping, DstNoDataReal=band.nodata, DstNoDataImag=0)
    return root


def _transformer(image: Output, grid: _Grid, view: View) -> Element:
    geotransform, source_steps = _source_georeferencing(image, view.body)
    root = Element("ApproxTransformer")
    add_texts(root, MaxError=0.125)
    exact = SubElement(SubElement(root, "BaseTransformer"), "GenImgProjTransformer")
    add_texts(exact, SrcGeoTransform=_listed(geotransform))
    add_texts(exact, DstGeoTransform=_listed(grid.geotransform))
    reprojection = SubElement(SubElement(exact, "ReprojectTransformer"), "ReprojectionTransformer")
    inverse = [
        step.removeprefix("inv ") if step.startswith("inv ") else f"inv {step}"
        for step in reversed(source_steps)
    ]
    pipeline = " step ".join(["proj=pipeline", *inverse, *_steps_to(view.crs)])
    # Given two CRSs instead, GDAL searches PROJ's database for 60 ms each time QGIS draws a layer.
    operation = SubElement(
        SubElement(reprojection, "Options"), "Option", key="COORDINATE_OPERATION"
    )
    operation.text = " ".join(f"+{word}" for word in pipeline.split())
    return root


def _steps_to(crs: str) -> list[str]:
    """The steps of the PROJ pipeline from east longitude and latitude in degrees to a CRS."""
    definition = map_projection(crs).transformer.definition
    steps = definition.removeprefix("proj=pipeline step ").split(" step ")
    return [plain for step in steps for plain in _without_ob_tran(step)]


def _without_ob_tran(step: str) -> list[str]:
    """A step as it is, or an `ob_tran` as a rotation of the sphere and then its own projection.

    PROJ 9.6 and 9.7 let `ob_tran` write to the memory of a thread that has ended. QGIS ends its
    idle drawing threads, and may then crash.
    """
    name, *words = step.split()
    inner = next((word for word in words if word.startswith("o_proj=")), "")
    if name != "proj=ob_tran" or inner.startswith(("o_proj=lon", "o_proj=lat")):
        return [step]
    turning = [word for word in words if word.startswith(("o_", "lon_0=")) and word != inner]
    in_degrees = f"proj=ob_tran o_proj=eqc R={math.degrees(1)!r}"
    rotate = Transformer.from_pipeline(" ".join([in_degrees, *turning]))
    # A matrix's columns are where it takes the three axes.
    matrix = vectors(*rotate.transform([0.0, 90.0, 0.0], [0.0, 0.0, 90.0])).T
    cells = (
        f"s{row + 1}{col + 1}={float(value)!r}" for (row, col), value in np.ndenumerate(matrix)
    )
    own = [word for word in words if word not in (*turning, inner)]
    return [
        "proj=cart R=1",
        " ".join(["proj=affine", *cells]),
        "inv proj=cart R=1",
        " ".join([inner.removeprefix("o_"), *own]),
    ]


def _source_georeferencing(image: Output, body: Body) -> tuple[tuple[float, ...], list[str]]:
    """The image's geotransform, and the PROJ steps from degrees to the map that it is on."""
    own = _rescaled(image, View(body, bodies.GEOGRAPHIC))
    if own is None:
        a, b, c, d, e, f = image.provenance.raster["transform"]
        return (c, a, b, f, d, e), _steps_to(image.provenance.raster["crs"])
    # Degrees from the image's own middle, since its grid may run past its map's edge.
    middle = (own.left + own.right) / 2
    steps = [
        "proj=unitconvert xy_in=deg xy_out=rad",
        f"proj=eqc lon_0={middle!r} R={math.degrees(1)!r}",
    ]
    return replace(own, left=own.left - middle).geotransform, steps
