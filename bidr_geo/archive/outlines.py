"""A segment's outline and times, read from its coarse byte image or else from a label."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from bidr_geo.archive.connection import Client, RefusedError, ServerError, UnreachableError
from bidr_geo.archive.download import Download
from bidr_geo.archive.layout import ListedProduct
from bidr_geo.archive.listings import ListedFile
from bidr_geo.archive.sources import ArchiveHost, LocalFolder
from bidr_geo.errors import WARNING_FILTERS, InputError, warnings_to
from bidr_geo.geometry.antimeridian import hex_wkb, mapped_area, polygons_of
from bidr_geo.pds3.label_text import HEAD_BYTES
from bidr_geo.pds3.times import iso
from bidr_geo.products.identify import identify

if TYPE_CHECKING:
    from bidr_geo.products.bidr.reader import BidrReader

_OUTLINE_PPD = 8
_LABELS_TRIED = 3
_STAIR_PIXELS = 0.75
_PRECISION_DEGREES = 1e-4


@dataclass(frozen=True)
class SegmentFacts:
    """What the index keeps of a segment beyond the names of its files.

    Attributes:
        outline: Hexadecimal WKB in east-positive degrees; None if nothing could be read.
        outline_from: Whether that follows an image's pixels, or the rectangle in a label.
        target: The body.
        start: The label's START_TIME, in ISO form.
        stop: Its STOP_TIME.
        look_direction: "left" or "right".
        simulated: Whether the label says so.
        problem: Why the image or label that should have given all this did not.
        is_provisional: Whether that was the server's failure or refusal.
    """

    outline: str | None = None
    outline_from: Literal["image", "label"] | None = None
    target: str | None = None
    start: str | None = None
    stop: str | None = None
    look_direction: str | None = None
    simulated: bool = False
    problem: str | None = None
    is_provisional: bool = False


def read_segment(
    source: ArchiveHost, client: Client, images: Sequence[ListedProduct]
) -> SegmentFacts:
    """Read one segment's facts, given its images."""
    coarse = [p.data for p in images if (p.id.kind, p.id.ppd) == ("B", _OUTLINE_PPD) and p.data]
    # The finest first, since a coarse image is padded to a larger rectangle.
    labels = [p.label or p.data for p in sorted(images, key=lambda p: -(p.id.ppd or 0))]
    unzipped = [file for file in labels if file and not file.name.endswith(".ZIP")]
    attempts = [(_from_image, file) for file in coarse]
    attempts += [(_from_label, file) for file in unzipped[:_LABELS_TRIED]]
    facts, failures = SegmentFacts(), []
    for read, file in attempts:
        try:
            # Doubts about a label are for `convert` to voice, if the segment is ever fetched.
            with tempfile.TemporaryDirectory() as folder, warnings_to(lambda message: None):
                facts = read(source, client, file, Path(folder, file.name))
            break
        except UnreachableError:
            raise
        except InputError as error:
            failures.append((f"{source.url}{file.path}: {error.cause}", error))
    return replace(
        facts,
        problem=failures[0][0] if failures else None if attempts else "it has no label",
        is_provisional=any(isinstance(error, ServerError | RefusedError) for _, error in failures),
    )


def _from_image(source: ArchiveHost, client: Client, file: ListedFile, path: Path) -> SegmentFacts:
    from rasterio.features import shapes
    from rasterio.transform import Affine

    if isinstance(source, LocalFolder):
        path = source.path_of(file.path)
    else:
        Download(source, file, path).run(client)
    image = _opened(path)
    valid = ~np.ma.getmaskarray(image.read())
    if not valid.any():
        raise InputError(path, "has no valid pixel", "Use the label")
    with WARNING_FILTERS:
        # This puts rows along x. It is also not the identity, of which rasterio would warn.
        patches = list(shapes(valid.view(np.uint8), valid, transform=Affine(0, 1, 0, 1, 0, 0)))
    pixels = shapely.union_all([shapely.geometry.shape(patch) for patch, _ in patches])
    return _facts(image, shapely.simplify(pixels, _STAIR_PIXELS), "image")


def _from_label(source: ArchiveHost, client: Client, file: ListedFile, path: Path) -> SegmentFacts:
    if isinstance(source, LocalFolder):
        path = source.path_of(file.path)
    elif file.name.endswith(".LBL"):
        Download(source, file, path).run(client)
    else:
        path.write_bytes(client.read_start(source.url + file.path, HEAD_BYTES, within=source.url))
    image = _opened(path)
    return _facts(image, shapely.box(0, 0, *image.shape), "label")


def _opened(path: Path) -> "BidrReader":
    from bidr_geo.products.bidr.reader import BidrReader  # Loads GDAL, which a search can spare.

    return BidrReader(identify(path))


def _facts(
    image: "BidrReader", pixels: BaseGeometry, origin: Literal["image", "label"]
) -> SegmentFacts:
    """`pixels` is the area with data, with rows along x and columns along y."""
    outline = mapped_area(shapely.segmentize(pixels, image.grid.ppd), image.grid.to_lonlat)
    look = image.label.get("LOOK_DIRECTION", "").lower()
    return SegmentFacts(
        outline=hex_wkb(polygons_of(shapely.set_precision(outline, _PRECISION_DEGREES))),
        outline_from=origin,
        target=image.target,
        start=iso(image.start_time),
        stop=iso(image.stop_time),
        look_direction=look if look in ("left", "right", "both") else None,
        simulated=image.ref.simulated,
    )
