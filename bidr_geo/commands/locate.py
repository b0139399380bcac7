"""`locate`: which products cover a place, and what they hold there."""

from collections.abc import Iterator, Sequence
from functools import cache
from numbers import Real
from pathlib import Path

import numpy as np

from bidr_geo import atomic
from bidr_geo.errors import InputError, OptionError
from bidr_geo.geometry.sphere import east_of, wrap
from bidr_geo.inputs import points as place_files
from bidr_geo.inputs.ancillaries import AncillaryFinder
from bidr_geo.inputs.discovery import Found, find
from bidr_geo.inputs.selection import select
from bidr_geo.options import Inputs, Selection, StrPath, paths_of
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.bursts.nearest_burst import BurstLocator, active_bursts
from bidr_geo.products.bursts.reader import BurstReader
from bidr_geo.products.bursts.records import Bursts
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import WHOLE_TAKE_KINDS
from bidr_geo.products.sampling import QueryPoints, in_bursts, in_image
from bidr_geo.projection.bodies import TITAN, Body, body_named
from bidr_geo.results import LocateResult, Location
from bidr_geo.vector.location_tables import write_locations


def locate(
    inputs: Inputs,
    *,
    lat: float | None = None,
    lon_east: float | None = None,
    lon_west: float | None = None,
    line: float | None = None,
    sample: float | None = None,
    points: StrPath | None = None,
    output: StrPath | None = None,
    selection: Selection | None = None,
    overwrite: bool = False,
) -> LocateResult:
    """Look up a place, a 1-based `line` and `sample` of the first image, or a file of `points`.

    A place among `points` that nothing covers is listed once, without a product.
    """
    given = [value is not None for value in (lat, lon_east, lon_west, line, sample, points)]
    if given not in (
        [1, 1, 0, 0, 0, 0],
        [1, 0, 1, 0, 0, 0],
        [0, 0, 0, 1, 1, 0],
        [0, 0, 0, 0, 0, 1],
    ):
        raise OptionError(
            "Give `lat` with `lon_east` or `lon_west`, or `line` with `sample`, or `points`."
        )
    if not all(isinstance(n, Real | None) for n in (lat, lon_east, lon_west, line, sample)):
        raise OptionError("A place is single numbers. For many places, use `points`.")
    table = None if output is None else Path(output)
    paths = paths_of(inputs)
    if table:
        if table.suffix.lower() not in (".csv", ".gpkg"):
            raise OptionError(
                f"{table} is not a kind of table. Give `output` a .csv or .gpkg file."
            )
        atomic.refuse_replacing_input(table, [*paths, *([Path(points)] if points else [])])
        atomic.refuse_existing(table, overwrite)
    found = find(paths)
    chosen = select(found, selection or Selection())
    images = _opened([ref for ref in chosen if ref.is_image], found)
    takes = {image.ref.id.data_take for image in images}
    tables = [e for e in chosen if e.kind in WHOLE_TAKE_KINDS and e.id.data_take not in takes]
    body = _one_body([image.target for image in images] or [ref.target for ref in tables])
    if not (images or tables):
        raise (
            found.failures[0]
            if found.failures
            else OptionError(
                "There is no image or SBDR among the inputs. Name one, or check the selection."
            )
        )
    if line is not None and sample is not None:
        places = _pixel_place(images, found, line, sample)
    elif points is not None:
        file = Path(points)
        places = (
            place_files.read_table(file)
            if place_files.is_text_table(file)
            else place_files.read_layer(file, body)
        )
    else:
        places = _one_place(lat, lon_east, lon_west)
    hits = [
        *_in_images(images, found, places, line is not None),
        *_in_tables(tables, found, places, body),
    ]
    if points is not None:
        missed = set(range(len(places.names))) - {at for at, _ in hits}
        hits += [(at, places.location(at, None)) for at in missed]
    locations = [location for _, location in sorted(hits, key=lambda hit: hit[0])]
    if table:
        write_locations(table, locations or [places.location(0, None)], body)
    return LocateResult(
        locations=locations, errors=list(dict.fromkeys(map(str, found.failures))), output=table
    )


def _opened(refs: Sequence[ProductRef], found: Found) -> list[BidrReader]:
    images = []
    for ref in refs:
        try:
            images.append(BidrReader(ref))
        except InputError as error:
            found.failures.append(error)
    return images


def _one_body(targets: Sequence[str]) -> Body:
    bodies = {body for body in map(body_named, targets) if body}
    if len(bodies) > 1:
        names = ", ".join(sorted(body.name.title() for body in bodies))
        raise OptionError(
            f"A place is on one body, and the inputs are of {names}. Choose with `flybys`."
        )
    return next(iter(bodies), TITAN)


def _one_place(lat: float | None, lon_east: float | None, lon_west: float | None) -> QueryPoints:
    lon = lon_west if lon_east is None else lon_east
    if lat is None or lon is None or not (abs(lat) <= 90 and abs(lon) <= 360):
        raise OptionError("`lat` runs from -90 to 90, and a longitude from -360 to 360.")
    return QueryPoints(
        [None], east_of([lon]) if lon_east is None else wrap([lon]), np.array([float(lat)])
    )


def _pixel_place(
    images: Sequence[BidrReader], found: Found, line: float, sample: float
) -> QueryPoints:
    if found.failures:
        raise found.failures[0]  # It may be the image that the line and sample belong to.
    is_named = images and images[0].ref.id.text in found.named
    if not images or not (is_named or len({image.grid for image in images}) == 1):
        raise OptionError(
            "`line` and `sample` belong to one image. Name its file as the first input."
        )
    grid, row, col = images[0].grid, np.array([line - 0.5]), np.array([sample - 0.5])
    if not grid.contains(row, col)[0]:
        raise OptionError(
            f"Line {line:g}, sample {sample:g} is not in {images[0].path}, which has lines 1 to "
            f"{grid.rows} and samples 1 to {grid.cols}."
        )
    return QueryPoints([None], *grid.to_lonlat(row, col))


def _in_images(
    images: Sequence[BidrReader], found: Found, places: QueryPoints, by_pixel: bool
) -> Iterator[tuple[int, Location]]:
    finder = AncillaryFinder(found.refs)
    takes = {ref.id.data_take for ref in found.refs if ref.kind in WHOLE_TAKE_KINDS}
    last: dict[int | None, Bursts | None] = {}
    opened = cache(BidrReader)
    for image in images:
        ref, locator, beams = image.ref, None, None
        try:
            take = ref.id.data_take
            if (
                take in takes
                and image.grid.contains(*image.grid.to_pixel(places.lon, places.lat)).any()
            ):
                if take not in last:
                    last = {take: None}
                    last[take] = active_bursts([BurstReader(table) for table in finder.bursts(ref)])
                locator = BurstLocator.during(last[take], image.start_time, image.stop_time)
                mask = finder.plane(ref, "M")
                beams = opened(mask) if mask else None
        except InputError as error:
            found.failures.append(error)
        try:
            yield from in_image(
                image, places, locator, beams, even_if_missing=by_pixel and image is images[0]
            )
        except InputError as error:
            found.failures.append(error)


def _in_tables(
    tables: Sequence[ProductRef], found: Found, places: QueryPoints, body: Body
) -> Iterator[tuple[int, Location]]:
    short = {ref.id.data_take for ref in tables if ref.kind == "SBDR"}
    for ref in tables:
        try:
            if ref.kind == "SBDR" or ref.id.data_take not in short:
                bursts = active_bursts([BurstReader(ref)])
                if bursts and bursts.body == body:
                    yield from in_bursts(ref.id.text, BurstLocator(bursts), places)
        except InputError as error:
            found.failures.append(error)
