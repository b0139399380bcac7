"""The products and outputs in which `locate` looks, opened and ready to be sampled."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
import shapely

from bidr_geo.array_types import Floats
from bidr_geo.errors import InputError, OptionError
from bidr_geo.formats.layer import Layer
from bidr_geo.formats.provenance import Provenance
from bidr_geo.geometry.sphere import angle, unit, vectors
from bidr_geo.inputs.ancillaries import AncillaryFinder
from bidr_geo.inputs.discovery import EmptyFolderError
from bidr_geo.inputs.outputs.folder import archive_id, layer_files
from bidr_geo.inputs.outputs.readers import (
    CogReader,
    GeoPackageReader,
    has_output_suffix,
    open_output,
    stored_provenance,
)
from bidr_geo.inputs.resolve import ResolvedInputs
from bidr_geo.options import Selection
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.bursts.nearest_burst import BurstLocator, active_bursts
from bidr_geo.products.bursts.reader import BurstReader
from bidr_geo.products.bursts.records import Bursts
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.ids import ProductId, newest_versions
from bidr_geo.products.kinds import WHOLE_TAKE_KINDS
from bidr_geo.products.sampling import (
    Hit,
    QueryPoints,
    describe_bursts,
    in_bursts,
    in_image,
    nearest_in_reach,
    pixel_fields,
)
from bidr_geo.projection.bodies import TITAN, Body, body_named

_FOOTPRINTS = "active_footprints"


def _read_bursts(*tables: ProductRef) -> Bursts | None:
    return active_bursts([BurstReader(table) for table in tables])


class ProductLookup:
    """Images, the burst tables that come without their images, and our own outputs.

    Attributes:
        failures: The errors of the inputs that could not be read so far. None stops the others.
    """

    def __init__(
        self, resolved: ResolvedInputs, paths: Sequence[Path], selection: Selection
    ) -> None:
        """`resolved` holds the archive products among `paths`."""
        self._resolved = resolved
        self.failures: list[InputError] = []
        self.images: list[BidrReader] = []
        self.outputs: list[CogReader | GeoPackageReader] = []
        for ref in (ref for ref in resolved.selected if ref.is_image):
            with self._noting_failure():
                self.images.append(BidrReader(ref))
        takes = {image.ref.id.data_take for image in self.images}
        alone = [r for r in resolved.selected if r.kind in WHOLE_TAKE_KINDS]
        short = {ref.id.data_take for ref in alone if ref.kind == "SBDR"}
        self.tables = [
            ref
            for ref in alone
            if ref.id.data_take not in takes
            and (ref.kind == "SBDR" or ref.id.data_take not in short)
        ]
        folders = self._open_outputs(paths, selection)
        self.failures[:0] = [e for e in resolved.failures if Path(e.path) not in folders]

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.failures.append(error)

    def _open_outputs(self, paths: Sequence[Path], selection: Selection) -> set[Path]:
        """Open the outputs named, and those in folders without products. Returns those paths."""
        done: set[Path] = set()
        empty = (e for e in self._resolved.failures if isinstance(e, EmptyFolderError))
        without_products = {Path(error.path) for error in empty}
        for path in paths:
            if has_output_suffix(path):
                done.add(path)
                with self._noting_failure():
                    self._open_named_output(path)
            elif path in without_products:
                found = {f: s for f in layer_files(path) if (s := stored_provenance(f)) is not None}
                done |= {path} if found else set()
                newest = newest_versions(map(archive_id, found.values()))
                for file, stored in found.items():
                    is_newest = newest[id := archive_id(stored)].edition == id.edition
                    if _is_selected(stored, selection) and (is_newest or selection.all_versions):
                        with self._noting_failure():
                            self.outputs += filter(can_be_sampled, [open_output(file)])
        return done

    def _open_named_output(self, path: Path) -> None:
        output = open_output(path)
        if not can_be_sampled(output):
            raise InputError(
                path, "has no footprints of active bursts", "Pass an image, or an SBDR's layers"
            )
        self.outputs.append(output)

    def body(self) -> Body:
        """The one body that all are on."""
        targets = [image.target for image in self.images] or [ref.target for ref in self.tables]
        targets += [output.provenance.target for output in self.outputs]
        bodies = {body for body in map(body_named, targets) if body}
        if len(bodies) > 1:
            names = ", ".join(sorted(body.name.title() for body in bodies))
            raise OptionError(
                f"A place is on one body, and the inputs are of {names}. Choose with `flybys`."
            )
        return next(iter(bodies), TITAN)

    def sample(self, points: QueryPoints, always: object = None) -> list[Hit]:
        """Look the places up in each. The image `always` answers even where it has no data."""
        hits: list[Hit] = []
        finder, body = AncillaryFinder(self._resolved.products), self.body()
        # The planes of a data take come one after another, and share its bursts.
        read_bursts, open_image = lru_cache(1)(_read_bursts), cache(BidrReader)
        for image in self.images:
            locator = beams = None
            with self._noting_failure():
                locator = self._locator(image, points, finder, read_bursts)
                mask = finder.plane(image.ref, "M") if locator else None
                beams = open_image(mask) if mask else None
            with self._noting_failure():
                hits += in_image(image, points, locator, beams, even_if_missing=image is always)
        for ref in self.tables:
            with self._noting_failure():
                if (bursts := _read_bursts(ref)) and bursts.body == body:
                    hits += in_bursts(ref.id.text, bursts, points)
        for output in self.outputs:
            with self._noting_failure():
                if isinstance(output, CogReader):
                    hits += in_cog(output, points, even_if_missing=output is always)
                else:
                    hits += in_geopackage(output, points)
        return hits

    def _locator(
        self,
        image: BidrReader,
        points: QueryPoints,
        finder: AncillaryFinder,
        read_bursts: Callable[..., Bursts | None],
    ) -> BurstLocator | None:
        """The image's bursts, if their table is among the inputs and a place is on the image."""
        take = image.ref.id.data_take
        tables = (ref for ref in self._resolved.products if ref.kind in WHOLE_TAKE_KINDS)
        if not any(ref.id.data_take == take for ref in tables):
            return None
        if not image.grid.contains(*image.grid.to_pixel(points.lon, points.lat)).any():
            return None
        bursts = read_bursts(*finder.bursts(image.ref))
        return BurstLocator.during(bursts, image.start_time, image.stop_time)


def _is_selected(stored: Provenance, selection: Selection) -> bool:
    """Whether an output was made from a product that the selection allows."""
    sources = [ProductId.parse(source) for source in stored.sources]
    limits = (
        (selection.kinds, "kind"),
        (selection.flybys, "flyby"),
        (selection.segments, "segment"),
        (selection.ppd, "ppd"),
    )
    return any(
        all(not wanted or getattr(source, field) in (*wanted, None) for wanted, field in limits)
        for source in sources
    )


def can_be_sampled(output: CogReader | GeoPackageReader) -> bool:
    """Whether it is an image, or a table with the footprints of active bursts."""
    return isinstance(output, CogReader) or _FOOTPRINTS in output.layers


def in_cog(image: CogReader, points: QueryPoints, *, even_if_missing: bool) -> Iterator[Hit]:
    """Each band's value at each place that it covers. Lines and samples are the file's own."""
    rows, cols = (np.round(pixels, 6) for pixels in image.grid.to_pixel(points.lon, points.lat))
    bands = zip(image.bands, image.units, image.values_at(rows, cols), strict=True)
    for name, units, values in bands:
        for at in np.flatnonzero(~np.isnan(values) | even_if_missing).tolist():
            fields = pixel_fields(rows[at], cols[at], values[at])
            yield points.hit(at, image.provenance.product_id, quantity=name, units=units, **fields)


def _centres_and_reaches(layer: Layer) -> tuple[Floats, Floats]:
    """Each footprint's boresight, and its length in radians, judged from its outline."""
    count = len(next(iter(layer.columns.values())))
    coords, owner = shapely.get_coordinates(np.asarray(layer.shapes), return_index=True)
    vertices = vectors(*coords.T)
    if {"lon_east", "lat"} <= layer.columns.keys():
        centres = vectors(layer.columns["lon_east"], layer.columns["lat"])
    else:
        centres = unit(np.column_stack([np.bincount(owner, axis, count) for axis in vertices.T]))
    reaches = np.zeros(count)
    np.maximum.at(reaches, owner, 2 * angle(vertices, centres[owner]))
    return centres, reaches


def in_geopackage(table: GeoPackageReader, points: QueryPoints) -> Iterator[Hit]:
    """For each place, the nearest active footprint that is within its own length of it."""
    if table.body is None or not table.layers[_FOOTPRINTS]:
        return
    layer = table.read(_FOOTPRINTS)
    centres, reaches = _centres_and_reaches(layer)
    nearest = nearest_in_reach(points.vectors, centres, reaches)
    served = np.flatnonzero(nearest >= 0)
    rows = nearest[served]
    distances = angle(points.vectors[served], centres[rows]) * table.body.radius_km
    bursts = describe_bursts(
        {name: cells[rows] for name, cells in layer.columns.items()}, distances
    )
    for at, burst in zip(served.tolist(), bursts, strict=True):
        yield points.hit(at, table.provenance.product_id, burst=burst)
