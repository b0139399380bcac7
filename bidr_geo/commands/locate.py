"""`locate`: which products cover a place, and what they hold there."""

from collections.abc import Sequence
from itertools import chain
from numbers import Real
from pathlib import Path

import numpy as np

from bidr_geo import atomic
from bidr_geo.alignment.reports import reported, warn_of_stored
from bidr_geo.alignment.segments import Focus, aligned
from bidr_geo.array_types import Bools
from bidr_geo.commands.locate_lookup import ProductLookup
from bidr_geo.errors import OptionError, warn
from bidr_geo.formats.vector_sources import vector_source
from bidr_geo.geometry.places import Place, position
from bidr_geo.geometry.sphere import wrap
from bidr_geo.inputs.outputs.readers import CogReader
from bidr_geo.inputs.points import read_places
from bidr_geo.inputs.resolve import ResolvedInputs, refuse_replacing_inputs, resolve_inputs
from bidr_geo.options import Inputs, RasterOptions, Selection, StrPath, Vectors, paths_of
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.sampling import Hit, QueryPoints
from bidr_geo.results import LocateResult
from bidr_geo.vector.result_tables import write_locations

_WAYS_TO_ASK = ({"lat", "lon_east"}, {"lat", "lon_west"}, {"line", "sample"}, {"points"})


def locate(
    inputs: Inputs,
    *,
    lat: float | None = None,
    lon_east: float | None = None,
    lon_west: float | None = None,
    line: float | None = None,
    sample: float | None = None,
    points: Vectors | None = None,
    output: StrPath | None = None,
    selection: Selection | None = None,
    align: str | None = None,
    overwrite: bool = False,
) -> LocateResult:
    """Find the products that cover a place, with their value and nearest burst there.

    Give `lat` with one longitude, or `line` with `sample`, or `points`, or only a selection's
    `place`. A named place is looked up at its centre, or in a product that misses the centre at
    the nearest part of the feature that it covers. With one of the others, it leaves out the
    points that are not on the feature.

    Args:
        inputs: One path or several: products, folders, volumes, or our own COGs and GeoPackages.
        lat: The latitude in degrees, -90 to 90.
        lon_east: The longitude in degrees, east-positive.
        lon_west: The longitude in degrees, west-positive as in the archive.
        line: A line of the first input, from 1 and whole at pixel centres.
        sample: A sample of the first input, counted alike.
        points: A file of many places: CSV, .xlsx, or any vector file of points; or a GeoDataFrame.
            One that nothing covers is listed once, without a product.
        output: A .csv or .gpkg file to write the result to. Default: none.
        selection: Which products to look in. Default: the newest version of each.
        align: "tiepoints" or "images" lines the flybys up, as in `RasterOptions`. Default: none.
        overwrite: Whether an existing `output` is replaced. Default: False.

    Example:
        >>> found = bidr_geo.locate("out/simulated_archive/CORADR_9901", lat=20.8, lon_west=66)
        >>> found.locations[0].quantity, found.locations[0].burst["mode"]
        ('sigma0_db', 'sar')
    """
    selection, paths = selection or Selection(), paths_of(inputs, takes_outputs=True)
    numbers = {
        "lat": lat,
        "lon_east": lon_east,
        "lon_west": lon_west,
        "line": line,
        "sample": sample,
    }
    given = {name for name, value in (numbers | {"points": points}).items() if value is not None}
    if given not in _WAYS_TO_ASK and (given or selection.place is None):
        raise OptionError(
            "Give `lat` with `lon_east` or `lon_west`, or `line` with `sample`, or `points`, or "
            "`place`."
        )
    if not all(isinstance(number, Real | None) for number in numbers.values()):
        raise OptionError("A place is single numbers. For many places, use `points`.")
    options = RasterOptions(align=align)
    table = None if output is None else Path(output)
    places = None if points is None else vector_source("points", points)
    if table and table.suffix.lower() not in (".csv", ".gpkg"):
        raise OptionError(f"{table} is not a kind of table. Give `output` a .csv or .gpkg file.")
    with resolve_inputs(paths, selection, takes_outputs=True) as resolved:
        sources, place, first = _sources(resolved, selection), resolved.area.place, None
        if table:
            read = chain(paths, [places], resolved.files())
            refuse_replacing_inputs([table], read, selection)
            atomic.refuse_existing(table, overwrite)
        body = sources.body
        if line is not None and sample is not None:
            first = _first_image(sources, resolved, paths[0])
            query = _pixel_point(first, line, sample)
        elif places is not None:
            query = read_places(places, body)
        elif point := position(lat, lon_east, lon_west):
            query = QueryPoints([None], *np.array(point)[:, None])
        else:
            assert place is not None
            lon, lats = place.points_from_centre(body.radius_km)
            query = QueryPoints([place.name] * len(lon), lon, lats)
        if align:
            resolved = aligned(resolved, options, Focus.at(query.lon, query.lat))
            sources = _sources(resolved, selection)
            if line is not None and sample is not None:
                first = _first_image(sources, resolved, paths[0])
                query = _pixel_point(first, line, sample)
        hits = sources.sample(query, always=first)
    if points is not None:
        missed = set(range(len(query))) - {at for at, _ in hits}
        hits += [query.hit(at, None) for at in missed]
    if place and (ground := resolved.area.mask(body)):
        on_place = ground.contains(query.lon, query.lat)
        hits = _on_place(hits, on_place, place) if given else _nearest_to_centre(hits)
    locations = [location for _, location in sorted(hits, key=lambda hit: hit[0])]
    if table:
        write_locations(table, locations or [query.hit(0, None)[1]], body)
    errors = list(dict.fromkeys(map(str, sources.failures)))
    found = {location.product_id for location in locations}
    stored = {o.path: o.provenance for o in sources.outputs if o.provenance.product_id in found}
    warn_of_stored(stored, options.align)
    # An output's alignment was warned of when it was made.
    ours = {provenance.product_id for provenance in stored.values()}
    reported(location.alignment for location in locations if location.product_id not in ours)
    alignments = [each for each in dict.fromkeys(hit.alignment for hit in locations) if each]
    return LocateResult(locations=locations, errors=errors, output=table, alignments=alignments)


def _sources(resolved: ResolvedInputs, selection: Selection) -> ProductLookup:
    sources = ProductLookup(resolved)
    if sources.images or sources.tables or sources.outputs:
        return sources
    if sources.failures:
        raise sources.failures[0]
    if selection.place is not None and resolved.skipped:
        return sources  # They are all elsewhere, which is an answer.
    raise OptionError(
        "There is no image or SBDR among the inputs. Name one, or check the selection."
    )


def _first_image(
    sources: ProductLookup, resolved: ResolvedInputs, first: Path
) -> BidrReader | CogReader:
    """The image to which a line and sample belong."""
    if sources.failures:
        raise sources.failures[0]  # It may be that very image.
    images, named = sources.images, [each for each in sources.outputs if each.path == first]
    if named and isinstance(named[0], CogReader):
        return named[0]
    if images and images[0].ref.id.text in resolved.named:
        return images[0]
    finest = max(images, key=lambda image: image.grid.ppd, default=None)
    others = (image for image in images if finest and image.grid != finest.grid)
    if finest is None or any(o.ref.id.segment_key != finest.ref.id.segment_key for o in others):
        raise OptionError(
            "`line` and `sample` belong to one image. Name its file as the first input."
        )
    return finest


def _pixel_point(image: BidrReader | CogReader, line: float, sample: float) -> QueryPoints:
    row, col = np.array([line - 0.5]), np.array([sample - 0.5])
    lines, samples = (
        (image.grid.height, image.grid.width) if isinstance(image, CogReader) else image.shape
    )
    lon, lat = (degrees.ravel() for degrees in image.grid.to_lonlat(row, col))
    if not (0 <= row[0] < lines and 0 <= col[0] < samples and np.isfinite(lon[0])):
        raise OptionError(
            f"Line {line:g}, sample {sample:g} is not in {image.path}, which has lines 1 to "
            f"{lines} and samples 1 to {samples}."
        )
    return QueryPoints([None], wrap(lon), lat)


def _on_place(hits: Sequence[Hit], on_place: Bools, place: Place) -> list[Hit]:
    if not on_place.all():
        warn(f"{(~on_place).sum()} of the places are not on {place.name}, and were left out.")
    return [hit for hit in hits if on_place[hit[0]]]


def _nearest_to_centre(hits: Sequence[Hit]) -> list[Hit]:
    """Each product's first hit, given points that run outwards from a centre."""
    nearest: dict[tuple[str | None, str | None], Hit] = {}
    for at, location in hits:
        nearest.setdefault((location.product_id, location.quantity), (at, location))
    return list(nearest.values())
