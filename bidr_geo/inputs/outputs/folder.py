"""The outputs in a folder, from this run or any before it. Imports nothing heavy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from bidr_geo.errors import InputError
from bidr_geo.formats import replacing
from bidr_geo.formats.provenance import (
    DERIVED,
    GRID,
    MOSAIC,
    STACK,
    USERS_OWN,
    Provenance,
    SourceShare,
)
from bidr_geo.pds3.files import is_geotiff, listing
from bidr_geo.pds3.source import FileBytes
from bidr_geo.products.finest_images import images_known_beside
from bidr_geo.products.ids import ProductId
from bidr_geo.products.kinds import COORDINATE_KINDS
from bidr_geo.products.sharpness import sharpness_of
from bidr_geo.products.swaths import Swath, sharpest_first
from bidr_geo.results import MosaicSwath, kilometres

if TYPE_CHECKING:
    from bidr_geo.projection.grid import Grid

CONVERT_AGAIN = "Convert its source again"
COVERAGE = "coverage.gpkg"

SOURCE_BAND = "source"


@dataclass(frozen=True)
class Output:
    """A COG or GeoPackage that we wrote."""

    path: Path
    provenance: Provenance
    # Burst tables name only their data take; the images beside them tell its flyby.
    flyby: str | None

    @cached_property
    def id(self) -> ProductId:
        return archive_id(self.provenance)

    @cached_property
    def grid(self) -> "Grid":
        """Where an image's pixels were put."""
        from rasterio.transform import Affine

        from bidr_geo.projection.grid import Grid

        raster = self.provenance.raster
        height, width = raster["shape"]
        return Grid(raster["crs"], Affine(*raster["transform"]), width, height)

    @property
    def ppd(self) -> float:
        """The pixels per degree of an image's source, or of its own grid if that is coarser."""
        source = self.provenance.ppd or 1
        is_resized = {"res", "like"} & self.provenance.options.keys()
        return min(source, round(self.grid.ppd, 3)) if is_resized else source

    @property
    def is_image(self) -> bool:
        return bool(self.provenance.raster)

    @property
    def target(self) -> str:
        return self.provenance.target

    @property
    def contents(self) -> list[ProductId]:
        """The products whose values it holds, without the backplanes that only served them."""
        stored, ids = self.provenance, list(map(ProductId.parse, self.provenance.sources))
        if stored.kind == USERS_OWN:
            return []
        if stored.kind == STACK:
            return [id for id in ids if id.kind in stored.options.get("bands", ())] or [self.id]
        is_of_one = self.id.kind or stored.kind not in (MOSAIC, GRID, DERIVED)
        return [replace(self.id, kind=self.id.kind or stored.kind)] if is_of_one else ids

    @property
    def has_geometry(self) -> bool:
        return self.is_image or any(each["geometry"] for each in self.provenance.layers.values())

    @property
    def preview(self) -> Path:
        return preview_of(self.path)


def archive_id(stored: Provenance) -> ProductId:
    """The id of the product that an output stands for. A mosaic or a grid stands for none."""
    if not stored.raster:
        return ProductId.parse(stored.product_id)
    # A stack or a derived plane is named otherwise, so its first source stands in for it.
    is_of_one_swath = stored.data_take is not None and stored.kind not in (MOSAIC, GRID)
    return ProductId.parse(stored.sources[0]) if is_of_one_swath else ProductId(stored.product_id)


def lies_on_top(stored: Provenance) -> bool:
    """Whether an output is a mosaic by a rule of the user's choice, which no swath may hide.

    A mosaic of the sharpest shows what its swaths show, so it takes its place among them.
    """
    return stored.kind == MOSAIC and stored.options.get("method") != "sharpest"


def preview_of(image: Path) -> Path:
    """Where an image's thumbnail is kept."""
    return image.parent / "previews" / f"{image.stem}.png"


def own_provenance(path: Path) -> tuple[Provenance | None, bool]:
    """The provenance of a file that we wrote under this name, and whether the file is whole."""
    provenance, is_whole = replacing.read_provenance(path)
    is_ours = provenance is not None and provenance.product_id == path.stem
    return (provenance, is_whole) if is_ours else (None, False)


def has_output_suffix(path: Path) -> bool:
    """Whether `path` is named as a GeoTIFF or a GeoPackage is, which no archive product is."""
    return (is_geotiff(path) or path.suffix.lower() == ".gpkg") and not path.is_dir()


def output_at(path: Path) -> Output:
    """One of our outputs, under any name. Any other file raises an InputError."""
    FileBytes.of_file(path)
    provenance, is_whole = replacing.read_provenance(path)
    if provenance is None:
        raise InputError(
            path,
            "was not written by bidr-geo, or is damaged",
            "Pass an archive product or an output of bidr-geo; open other files with GDAL",
        )
    if not is_whole:
        raise InputError(path, "is cut short", CONVERT_AGAIN)
    return Output(path, provenance, provenance.flyby)


def layer_files(folder: Path) -> list[Path]:
    """The files of a folder that may be outputs, by their names alone."""
    names = (name for name in listing(folder) if name.endswith((".tif", ".gpkg")))
    return [folder / name for name in names if name != COVERAGE and not name.startswith(".")]


def outputs_in(folder: Path) -> list[Output]:
    """Our whole outputs in a folder, edited or not, in order of name."""
    read = ((path, *own_provenance(path)) for path in layer_files(folder))
    found = {path: stored for path, stored, is_whole in read if stored and is_whole}
    flybys = {
        each.data_take: each.flyby for each in found.values() if each.flyby and each.data_take
    }
    return [
        Output(path, stored, stored.flyby or flybys.get(stored.data_take or 0))
        for path, stored in found.items()
    ]


def by_body(outputs: list[Output]) -> dict[str, list[Output]]:
    """Group outputs by body, Titan first. Tables without geometry join the first group."""
    mapped = [output for output in outputs if output.has_geometry]
    targets = {output.provenance.target for output in mapped} or {"TITAN"}
    names = sorted(targets, key=lambda name: (name != "TITAN", name))
    groups = {name: [each for each in mapped if each.provenance.target == name] for name in names}
    groups[names[0]] += [output for output in outputs if not output.has_geometry]
    return groups


def stacked(images: Sequence[Output]) -> list[Swath[Output]]:
    """Converted images by swath, the sharpest first."""
    known = images_known_beside(image.path for image in images)
    return sharpest_first(images, known, ppd_of=lambda image: image.ppd)


def swaths_among(outputs: Sequence[Output]) -> list[Output]:
    """The images whose outline is that of a swath.

    Latitude and longitude planes fill their whole rectangle, and derived planes repeat another's.
    """
    images = (output for output in outputs if output.is_image and output.provenance.outline)
    return [each for each in images if each.provenance.kind not in (*COORDINATE_KINDS, DERIVED)]


def swaths_of(mosaic: Provenance) -> list[MosaicSwath]:
    """The swaths of a mosaic or its companion, in the order that the companion numbers from 1."""
    ids = [ProductId.parse(name) for name in mosaic.sources]
    shares: Sequence[SourceShare] = mosaic.shares or [_unmeasured(id, mosaic.target) for id in ids]
    return [
        MosaicSwath(
            product_id=id.text,
            flyby=id.flyby,
            segment=id.segment,
            share=each["share"],
            resolution_km=each["resolution_km"],
            resolution_is_estimate=each["is_estimate"],
        )
        for id, each in zip(ids, shares, strict=True)
    ]


def _unmeasured(image: ProductId, target: str) -> SourceShare:
    """What can be said of a swath in a mosaic that stores no shares."""
    known = sharpness_of(image, image.ppd or 1, target)
    return SourceShare(share=None, resolution_km=known.resolution_km, is_estimate=known.is_estimate)


def key_label(swath: MosaicSwath) -> str:
    """Such as "T23 segment 1, 0.36 km"."""
    name = ProductId.parse(swath.product_id).swath_name
    return f"{name}, {kilometres(swath.resolution_km, swath.resolution_is_estimate)}"
