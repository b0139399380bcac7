"""Titan's named features: finding one by name, and all of them for a map's labels.

Imports nothing heavy until a gazetteer is read.
"""

import difflib
import math
import os
import re
import unicodedata
from collections.abc import Sequence
from contextlib import closing, nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

from bidr_geo.archive.cache import cache_path, read_cached, write_cached
from bidr_geo.errors import InputError, OptionError, os_cause, warn, warnings_to
from bidr_geo.formats.vector_sources import files_read
from bidr_geo.options import StrPath
from bidr_geo.projection.bodies import TITAN
from bidr_geo.projection.resolution import positive_number

if TYPE_CHECKING:
    from bidr_geo.geometry.places import Place

USGS_GAZETTEER = (
    "https://asc-planetarynames-data.s3.us-west-2.amazonaws.com/TITAN_nomenclature_center_pts.zip"
)
# For a feature whose size the gazetteer does not give. Its albedo features, such as Belet and
# Shangri-La, are thousands of km across.
POINT_RADIUS_KM, REGION_RADIUS_KM = 50.0, 1000.0
_REGION_TYPES = ("albedo", "planitia", "regio", "terra")
_OFFLINE = (
    "Check your connection, or name a copy with `gazetteer` (and one of the archive with `archive`)"
)
_LISTED_CANDIDATES = 12


def find_place(
    name: "str | Place", *, radius_km: float | None = None, gazetteer: StrPath | None = None
) -> "Place":
    """Look up a feature by its name, or by a first word that no other feature has.

    Args:
        name: Such as "Ontario Lacus" or "kraken". Case, accents and punctuation do not matter.
            "Titan" is the whole moon, which needs no gazetteer. Nor does a `Place`.
        radius_km: The radius of a circle to use instead of the feature's own extent.
        gazetteer: A URL or a file. Default: BIDR_GEO_GAZETTEER, else the USGS's. A URL is
            downloaded once, into the cache.

    Raises:
        OptionError: No feature has that name, or several do. The message lists the candidates.
        InputError: The gazetteer cannot be reached or read.
    """
    if not isinstance(name, str):
        place = name
    elif _plain(name) == _plain(TITAN.name):
        return _whole_moon(radius_km)
    else:
        place = _match(name, _with_huygens(_read(_source(gazetteer), download=True)))
    if radius_km is not None:
        return replace(place, radius_km=positive_number("`radius`", str(radius_km)), box=None)
    if not place.radius_km:
        is_region = _is_region(place)
        radius = REGION_RADIUS_KM if is_region else POINT_RADIUS_KM
        warn(
            f"The gazetteer gives no size for {place.name}{', a wide region' * is_region}, so a "
            f"radius of {radius:g} km was used. Set another with `radius`."
        )
        return replace(place, radius_km=radius)
    return place


def _is_region(place: "Place") -> bool:
    return place.feature_type.casefold().startswith(_REGION_TYPES)


def _whole_moon(radius_km: float | None) -> "Place":
    from bidr_geo.geometry.places import WHOLE_BODY, Place

    if radius_km is not None:
        raise OptionError("Titan is the whole moon. Leave out `radius`, or name a feature.")
    return Place(TITAN.name.title(), 0, 0, math.pi * TITAN.radius_km, WHOLE_BODY, "Satellite")


def known_places(gazetteer: StrPath | None = None) -> list["Place"]:
    """Every feature of a gazetteer that is given or cached; none if there is neither.

    Only a URL that is passed as `gazetteer` is ever downloaded. A feature without a size has a
    `radius_km` of 0, or that of a region if it is one.
    """
    try:
        places = _read(_source(gazetteer), download=bool(gazetteer))
    except InputError as error:
        if gazetteer:
            raise
        warn(f"No feature is named on the map. {error}")
        return []
    places = [replace(p, radius_km=p.radius_km or REGION_RADIUS_KM * _is_region(p)) for p in places]
    # A list of someone's own sites, or of simulated ones, is labelled as it is.
    return _with_huygens(places) if any(place.name == "Selk" for place in places) else places


def gazetteer_for(archive: StrPath | None, gazetteer: StrPath | None) -> StrPath | None:
    """The gazetteer that is given; else that in an archive on disk, such as the demo's, if any."""
    folder = archive or os.environ.get("BIDR_GEO_ARCHIVE")
    if gazetteer or os.environ.get("BIDR_GEO_GAZETTEER") or not folder:
        return gazetteer
    own = Path(os.path.expanduser(folder), "gazetteer.shp")
    return own if os.path.isfile(own) else None


def gazetteer_file(gazetteer: StrPath | None = None) -> Path | None:
    """The file that names are read from; None if they come from a URL."""
    source = _source(gazetteer)
    return None if _is_url(source) else Path(source).expanduser()


def gazetteer_state(gazetteer: StrPath | None = None) -> str:
    """Text that changes whenever `known_places` would give other features. Reads no gazetteer."""
    source = _source(gazetteer)
    try:
        return _file_state(gazetteer_file(gazetteer) or _cached_copy(source))
    except InputError:
        return source


def refresh_gazetteer(gazetteer: StrPath | None = None) -> None:
    """Read a gazetteer again, in place of the cached copy."""
    _read(_source(gazetteer), download=True, refresh=True)


def _source(gazetteer: StrPath | None) -> str:
    """The gazetteer's http(s) URL or its path."""
    source = os.fspath(gazetteer or os.environ.get("BIDR_GEO_GAZETTEER") or USGS_GAZETTEER)
    return unquote(source.removeprefix("file://")) if source.startswith("file://") else source


def _is_url(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))


def _cached_copy(key: str) -> Path:
    return cache_path("gazetteers", key).with_suffix(".json")


def _read(source: str, *, download: bool, refresh: bool = False) -> list["Place"]:
    """The features, from the cache if it has them; none if that takes a forbidden download."""
    is_url, path = _is_url(source), Path(source).expanduser()
    state = "" if is_url else _file_state(path)
    cached = _cached_copy(source if is_url else str(path.resolve()))
    stored = None if refresh else read_cached(cached)
    if stored and stored["state"] == state:
        from bidr_geo.geometry.places import Place

        return [Place(**p | {"box": p["box"] and tuple(p["box"])}) for p in stored["places"]]
    if is_url and not download:
        return []
    from bidr_geo.archive.nomenclature import read_downloaded, read_features

    places = read_downloaded(_download(source), source) if is_url else read_features(path)
    # A file is quick to read again, so a cache that cannot be written is not worth a warning.
    with nullcontext() if is_url else warnings_to(lambda message: None):
        write_cached(cached, {"state": state, "places": [asdict(place) for place in places]})
    return places


def _file_state(path: Path) -> str:
    """Text that changes whenever the file does."""
    try:
        states = [
            (status.st_size, status.st_mtime_ns) for status in map(Path.stat, files_read(path))
        ]
    except OSError as error:
        cause = f"cannot be read ({os_cause(error)})"
        raise InputError(path, cause, "Give `gazetteer` a URL or a file of names") from error
    return f"{path.resolve()} {states}"


def _download(url: str) -> bytes:
    from bidr_geo.archive.connection import Client

    with closing(Client(_OFFLINE)) as client:
        return client.read(url)[0]


def _with_huygens(places: Sequence["Place"]) -> list["Place"]:
    """The features and the landing site, at 10.6 S, 192.4 W, which has no IAU name."""
    from bidr_geo.geometry.places import Place

    site = Place("Huygens Landing Site", 167.6, -10.6, 0, feature_type="Landing site")
    return [*(place for place in places if _plain(place.name) != _plain(site.name)), site]


def _plain(name: str) -> str:
    """In lower case, without accents, and with one space for any punctuation."""
    # The marks of other scripts, such as Devanagari's vowels, tell one word from another.
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name.casefold()))
    return " ".join(
        "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in letters).split()
    )


def _match(name: str, places: Sequence["Place"]) -> "Place":
    wanted = _plain(name)
    named = [(_plain(place.name), place) for place in places]
    found = [place for plain, place in named if plain.replace(" ", "") == wanted.replace(" ", "")]
    found = found or [place for plain, place in named if plain.startswith(f"{wanted} ")]
    found = [place for place in found if place.name == name.strip()] or found
    if len(found) == 1:
        return found[0]
    if len({place.name for place in found}) == 1:
        raise OptionError(
            f"The gazetteer has {found[0].name} at several places. Rename or remove the others."
        )
    if found:
        raise OptionError(f"{name!r} could be {_either(found)}. Give the whole name.")
    if similar := _similar(wanted, named):
        raise OptionError(f"No feature is named {name!r}. Did you mean {_either(similar)}?")
    raise OptionError(
        f"None of the gazetteer's {len(places)} features is named {name!r}, or anything like it. "
        "Check the name, or give the ground as `bounds`."
    )


def _similar(wanted: str, named: Sequence[tuple[str, "Place"]]) -> list["Place"]:
    """The features whose names hold `wanted` or are spelt nearly like it, likeliest first."""

    def likeness(plain: str) -> float:
        if wanted and f" {wanted}" in f" {plain}":
            return 1
        pairs = (wanted, plain), (wanted.partition(" ")[0], plain.partition(" ")[0])
        return sum(difflib.SequenceMatcher(None, *pair).ratio() for pair in pairs) / 2

    scored = sorted(((likeness(plain), place) for plain, place in named), key=lambda p: -p[0])
    return [place for score, place in scored if score >= max(0.55, scored[0][0] - 0.1)]


def _either(places: Sequence["Place"]) -> str:
    names = [place.name for place in places[:_LISTED_CANDIDATES]]
    if len(places) > len(names):
        names.append(f"one of {len(places) - len(names)} more")
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
