"""The products and outputs in which `locate` looks, opened and ready to be sampled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache

import numpy as np
import shapely

from bidr_geo.array_types import Floats
from bidr_geo.errors import InputError
from bidr_geo.formats.layer import Layer
from bidr_geo.geometry.sphere import angle, unit, vectors
from bidr_geo.inputs.ancillaries import AncillaryFinder
from bidr_geo.inputs.outputs.folder import Output
from bidr_geo.inputs.outputs.readers import CogReader, GeoPackageReader, open_output
from bidr_geo.inputs.resolve import ResolvedInputs
from bidr_geo.inputs.selection import on_one_body
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.bursts.nearest_burst import BurstLocator, active_bursts
from bidr_geo.products.bursts.reader import BurstReader
from bidr_geo.products.bursts.records import Bursts
from bidr_geo.products.identify import ProductRef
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

_FOOTPRINTS = "active_footprints"


def _read_bursts(*tables: ProductRef) -> Bursts | None:
    return active_bursts([BurstReader(table) for table in tables])


class ProductLookup:
    """Images, the burst tables that come without their images, and our own outputs.

    Attributes:
        body: The one that they are on.
        failures: The errors of the inputs that could not be read so far. None stops the others.
    """

    def __init__(self, resolved: ResolvedInputs) -> None:
        self._resolved, self.failures = resolved, list(resolved.failures)
        self.images: list[BidrReader] = []
        self.outputs: list[CogReader | GeoPackageReader] = []
        products = [
            ref for ref in resolved.selected if ref.is_image or ref.kind in WHOLE_TAKE_KINDS
        ]
        # A product answers in place of its own output, whose pixels were resampled.
        names, named = {ref.id.text for ref in products}, resolved.named_outputs
        outputs = [
            o for o in resolved.outputs if o.path in named or o.provenance.product_id not in names
        ]
        every: list[ProductRef | Output] = [*(r for r in products if r.is_image), *outputs]
        self.body, every, _ = on_one_body(every or [*products], lambda each: each.target)
        for each in every:
            with self._noting_failure():
                if isinstance(each, Output):
                    self._open(each)
                elif each.is_image:
                    self.images.append(BidrReader(each))
        takes = {image.ref.id.data_take for image in self.images}
        alone = [r for r in resolved.selected if r.kind in WHOLE_TAKE_KINDS]
        short = {ref.id.data_take for ref in alone if ref.kind == "SBDR"}
        self.tables = [
            ref
            for ref in alone
            if ref.id.data_take not in takes
            and (ref.kind == "SBDR" or ref.id.data_take not in short)
        ]

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.failures.append(error)

    def _open(self, found: Output) -> None:
        output = open_output(found)
        if isinstance(output, CogReader) or _FOOTPRINTS in output.layers:
            self.outputs.append(output)
        elif found.path in self._resolved.named_outputs:
            remedy = "Pass an image, or an SBDR's layers"
            raise InputError(found.path, "has no footprints of active bursts", remedy)

    def sample(self, points: QueryPoints, always: object = None) -> list[Hit]:
        """Look the places up in each. The image `always` answers even where it has no data."""
        hits: list[Hit] = []
        finder, body = AncillaryFinder(self._resolved.products), self.body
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


def in_cog(image: CogReader, points: QueryPoints, *, even_if_missing: bool) -> Iterator[Hit]:
    """Each band's value at each place that it covers. Lines and samples are the file's own."""
    rows, cols = (np.round(pixels, 6) for pixels in image.grid.to_pixel(points.lon, points.lat))
    bands = zip(image.bands, image.units, image.values_at(rows, cols), strict=True)
    for name, units, values in bands:
        for at in np.flatnonzero(~np.isnan(values) | even_if_missing).tolist():
            fields = pixel_fields(rows[at], cols[at], values[at])
            yield points.hit(
                at,
                image.provenance.product_id,
                quantity=name,
                units=units,
                alignment=image.provenance.alignment,
                **fields,
            )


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
