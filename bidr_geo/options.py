"""The options of the public functions. Imports nothing heavy, so that `--help` stays quick."""

import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from operator import attrgetter
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, cast

from bidr_geo.errors import OptionError
from bidr_geo.formats.vector_sources import Shapes, short_name, vector_source
from bidr_geo.geometry.bounds import Bounds, normalised_bounds
from bidr_geo.pds3.files import is_geotiff
from bidr_geo.products.ids import ProductId, flyby_name
from bidr_geo.products.kinds import DERIVED_PLANES, PLANES, TABLES, Plane
from bidr_geo.projection.resolution import parse_resolution, positive_number
from bidr_geo.unpacked_paths import download_of

if TYPE_CHECKING:
    from bidr_geo.geometry.places import Place


class _HasFiles(Protocol):
    """A result or a product, whose files can be the inputs of another function."""

    def _as_inputs(self, takes_outputs: bool) -> Iterable[Path]: ...


class _HasShapes(Protocol):
    """A shapely geometry, a GeoSeries or a GeoDataFrame."""

    @property
    def __geo_interface__(self) -> Any: ...


StrPath = str | PathLike[str]
Inputs = StrPath | _HasFiles | Iterable[StrPath | _HasFiles]
Vectors = StrPath | _HasShapes | Shapes
_Value = TypeVar("_Value")

RESAMPLINGS = ("auto", "nearest", "average", "bilinear")
UNITS = ("db", "linear")
DESPECKLE_FILTERS = ("lee",)
ALIGNMENTS = ("tiepoints", "images")
CORRECTIONS = ("apply", "remove")
DERIVED = tuple(DERIVED_PLANES)
MOSAIC_METHODS = ("first", "last", "mean", "sharpest", "finest", "most-looks")
CRS_FORMATS = ("proj", "wkt2", "projjson")
MODES = ("scatterometer", "altimeter", "sar", "radiometer", "passive")
# The pixels per degree that `fetch` brings unless it is asked for others.
DEFAULT_PPD = 128
# For a map of all Titan, whose images come to about 10 MB at this resolution and 1 GB at 128.
WHOLE_MOON_RES = "8ppd"
IMAGE_KINDS = tuple(PLANES)
TABLE_KINDS = tuple(TABLES)
_KIND_ALIASES = {"BIDR": IMAGE_KINDS, "SARTOPO": ("STDR",)}
_CRS_WORDS = ("auto", "native", "north", "south")
_CODECS = ("DEFLATE", "ZSTD", "LZW", "LZMA", "NONE")
_CREATION_OPTIONS = {
    "COMPRESS": _CODECS,
    "LEVEL": tuple(str(level) for level in range(1, 23)),
    "PREDICTOR": ("NO", "YES", "STANDARD", "FLOATING_POINT", "1", "2", "3"),
    "BLOCKSIZE": tuple(str(2**power) for power in range(4, 13)),
    "BIGTIFF": ("IF_NEEDED", "IF_SAFER", "YES"),
    "OVERVIEWS": ("AUTO", "NONE"),
    "SPARSE_OK": ("TRUE", "YES", "FALSE", "NO"),
}


def paths_of(inputs: Inputs, *, takes_outputs: bool = False) -> list[Path]:
    """The paths that one input or several stand for, which may not be none.

    A conversion stands for its outputs where the caller `takes_outputs`, and else for its sources.
    """
    paths: list[Path] = []
    is_one = isinstance(inputs, str) or not isinstance(inputs, Iterable)
    for each in [inputs] if is_one else cast(Iterable[object], inputs):
        if isinstance(each, str | PathLike):
            paths.append(each if isinstance(each, Path) else Path(each))
        elif as_inputs := getattr(each, "_as_inputs", None):
            paths += map(download_of, as_inputs(takes_outputs))
        else:
            raise OptionError(
                f"An input cannot be a {type(each).__name__}. Give paths, or what fetch, convert "
                "or open returned."
            )
    if not paths:
        raise OptionError("No input was given. Name at least one file or folder.")
    return paths


def check_choice(argument: str, value: object, choices: Collection[object]) -> None:
    """Raise an OptionError unless `value` is one of `choices`."""
    if value not in choices:
        raise OptionError(f"{argument} cannot be {value!r}. Use {', '.join(map(str, choices))}.")


def check_image_name(path: Path) -> None:
    """Raise an OptionError unless `path` can be the name of a GeoTIFF."""
    if not is_geotiff(path) or path.is_dir():
        raise OptionError(f"{path} cannot be an image's name. End `output` in .tif.")


def _items(value: Any) -> list[str]:
    """One value, a sequence, or either with commas, as a flat list without repeats."""
    values = [value] if isinstance(value, str | int | float) else value
    parts = (part.strip() for each in values for part in str(each).split(","))
    return list(dict.fromkeys(part for part in parts if part))


def _choices(argument: str, value: Any, choices: Collection[str]) -> tuple[str, ...]:
    chosen = tuple(item.lower() for item in _items(value))
    for item in chosen:
        check_choice(argument, item, choices)
    return chosen


def _whole_numbers(argument: str, value: Any, lowest: int, highest: int) -> tuple[int, ...]:
    items = _items(value)
    for item in items:
        if not (item.isdecimal() and len(item) < 10 and lowest <= int(item) <= highest):
            raise OptionError(f"{argument} cannot be {item!r}. Use {lowest} to {highest}.")
    return tuple(sorted(set(map(int, items))))


def _derived_names(value: Any) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(item.lower() for item in _items(value)))
    for name in (name for name in names if name not in DERIVED):
        from bidr_geo.products.bursts.layout import SBDR_COLUMNS  # Imports numpy.

        numeric = (c.name.lower() for c in SBDR_COLUMNS if c.data_type.startswith("PC_"))
        if name not in numeric:
            raise OptionError(
                f"`derive` cannot be {name!r}. Use {', '.join(DERIVED)}, or a numeric column of "
                "SBDR.FMT."
            )
    return names


def _utc(argument: str, value: object, time_of_a_date: str) -> datetime:
    """A time as a naive datetime in UTC. A date alone gets `time_of_a_date`."""
    text = str(value).strip()
    try:
        if day := re.match(r"\d{4}-\d{3}(?!\d)", text):
            text = f"{datetime.strptime(day[0], '%Y-%j'):%Y-%m-%d}{text[8:]}"
        time = datetime.fromisoformat(text if len(text) > 10 else f"{text}T{time_of_a_date}")
    except ValueError:
        raise OptionError(
            f"{argument} cannot be {value!r}. Use UTC as 2005-02-15, 2005-02-15T06:58:00 or "
            "2005-046T06:58:00."
        ) from None
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


def _assign(options: object, **values: object) -> None:
    """Store normalised values in a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(options, name, value)


@dataclass(frozen=True)
class ImageOption:
    """How a field of `RasterOptions` is given, and where it applies.

    Attributes:
        help: Its flag's help.
        value: What its flag takes: a word such as "FILE", or the choices. Empty for a switch.
        commands: Those that take it. "load" stands for `to_xarray` too.
        bears_on: Whether it changes a plane. The outputs of other planes do not store it.
    """

    help: str
    value: str | tuple[str, ...]
    commands: frozenset[str]
    bears_on: Callable[[Plane], bool]


_RESAMPLERS = frozenset({"convert", "mosaic", "map", "plot", "load"})
_WITH_A_GRID = _RESAMPLERS - {"plot"} | {"grid"}
_is_power, _has_speckle = attrgetter("is_power"), attrgetter("is_backscatter")


def _option(
    default: _Value,
    help: str,
    value: str | tuple[str, ...] = "",
    commands: Collection[str] = _RESAMPLERS,
    bears_on: Callable[[Plane], bool] = lambda plane: True,
) -> _Value:
    """A field of `RasterOptions`, with its row of `IMAGE_OPTIONS`."""
    about = {"option": ImageOption(help, value, frozenset(commands), bears_on)}
    if isinstance(default, dict):
        return cast(_Value, field(default_factory=dict, metadata=about))
    return field(default=default, metadata=about)


@dataclass(frozen=True, kw_only=True)
class RasterOptions:
    """How images are written.

    Attributes:
        dst_crs: The output's CRS. "auto" (default) picks one that suits the ground; "native" keeps
            the image's own; "north" and "south" are polar stereographic. Otherwise any CRS on the
            body's sphere, such as "IAU_2015:60610".
        res: The pixel size in the CRS's units, or pixels per degree as in "128ppd". Default: the
            source's.
        like: A raster whose CRS, pixels and extent are used instead of `dst_crs` and `res`.
        resampling: "nearest", "average" or "bilinear". "auto" (default) is nearest, or average
            onto a coarser grid.
        units: "db" or "linear", for backscatter. Default: as archived.
        incidence_correction: "apply" it to kinds S, U, D and X, or "remove" it from F and B, using
            the segment's E plane. Default: neither.
        stack: Whether each segment's planes go into one multi-band file. Default: False.
        derive: Backplanes to make from each pixel's nearest burst: "azimuth", "polarization",
            "time", "range_res", "azimuth_res", or any numeric column of SBDR.FMT. Default: none.
        co: GeoTIFF creation options by name: COMPRESS, LEVEL, PREDICTOR, BLOCKSIZE, BIGTIFF,
            OVERVIEWS and SPARSE_OK. Default: DEFLATE level 1 in sparse tiles of 512 pixels.
        despeckle: "lee" filters backscatter before it is resampled. Default: no filter.
        despeckle_size: The side of the filter's window in source pixels: odd, from 3 to 31.
            Default: 7.
        align: Line the flybys up, by "tiepoints" that JPL published or by matching the "images"
            where they overlap. SARTopo moves with its segment. Default: as the labels place them.
    """

    dst_crs: str = _option(
        "auto",
        "auto, north, south, a CRS such as IAU_2015:60610, or in convert native. [default: auto]",
        "CRS",
        _RESAMPLERS | {"grid"},
    )
    res: float | str | None = _option(
        None,
        "Pixel size in CRS units, or as 128ppd. [default: the source's; 8ppd for tables]",
        "SIZE",
        _WITH_A_GRID,
    )
    like: StrPath | None = _option(None, "Use the grid of this raster.", "FILE", _WITH_A_GRID)
    resampling: str = _option("auto", "auto is nearest, or average if coarser.", RESAMPLINGS)
    units: str | None = _option(
        None, "For backscatter. [default: as archived]", UNITS, _WITH_A_GRID, _is_power
    )
    incidence_correction: str | None = _option(
        None, "Using the segment's E plane.", CORRECTIONS, bears_on=_is_power
    )
    stack: bool = _option(False, "One multi-band COG for each segment.", commands={"convert"})
    derive: Sequence[str] = _option(
        (),
        f"Backplanes from the nearest burst: {', '.join(DERIVED)}, or a column.",
        "NAME,...",
        {"convert"},
        bears_on=lambda plane: False,
    )
    co: Mapping[str, str | int] = _option(
        {}, "A COG creation option, such as COMPRESS=ZSTD.", "NAME=VALUE", _WITH_A_GRID - {"load"}
    )
    despeckle: str | None = _option(
        None, "Filter the speckle out of backscatter.", DESPECKLE_FILTERS, bears_on=_has_speckle
    )
    despeckle_size: int = _option(
        7, "The filter's window, in pixels. [default: 7]", "N", bears_on=_has_speckle
    )
    align: str | None = _option(
        None,
        "Line the flybys up: by JPL's tie points, or by matching the images.",
        ALIGNMENTS,
        _RESAMPLERS | {"stats", "locate", "profile"},
    )

    def __post_init__(self) -> None:
        if not isinstance(self.like, str | PathLike | None):
            raise OptionError(
                f"`like` needs a file's path, not a {type(self.like).__name__}. Save it first, as "
                "with rio.to_raster()."
            )
        crs = str(self.dst_crs).strip()
        _assign(
            self,
            dst_crs=crs.lower() if crs.lower() in _CRS_WORDS else crs,
            units=self.units and str(self.units).lower(),
            derive=_derived_names(self.derive),
            despeckle=self.despeckle and str(self.despeckle).lower(),
            align=self.align and str(self.align).lower(),
            co={name.upper(): str(value).upper() for name, value in self.co.items()},
        )
        for name, option in IMAGE_OPTIONS.items():
            if isinstance(option.value, tuple) and getattr(self, name) != getattr(type(self), name):
                check_choice(f"`{name}`", getattr(self, name), option.value)
        if self.despeckle is None and self.despeckle_size != RasterOptions.despeckle_size:
            raise OptionError("`despeckle_size` needs a filter. Add `despeckle` lee.")
        if self.despeckle_size not in range(3, 32, 2):
            raise OptionError("`despeckle_size` needs an odd number of pixels from 3 to 31.")
        if self.res is not None:
            parse_resolution(self.res)
        for name, value in self.co.items():
            check_choice("The name in `co`", name, _CREATION_OPTIONS)
            check_choice(f"`co` {name}", value, _CREATION_OPTIONS[name])
        if self.like is not None and (self.dst_crs != "auto" or self.res is not None):
            raise OptionError("`like` sets the whole grid. Leave out `dst_crs` and `res`.")
        if self.dst_crs == "native" and self.res is not None:
            raise OptionError("`dst_crs` native keeps the archive's pixels. Leave out `res`.")


IMAGE_OPTIONS: dict[str, ImageOption] = {
    each.name: each.metadata["option"] for each in fields(RasterOptions)
}
"""The one table of image options, from which each command gets its flags and its checks."""


def image_options_of(command: str) -> list[str]:
    """The names of the image options that a command takes."""
    return [name for name, option in IMAGE_OPTIONS.items() if command in option.commands]


def options_for(command: str, options: RasterOptions | None) -> RasterOptions:
    """The options, or the defaults. Raises if one of them does not apply to the command."""
    options = options or RasterOptions()
    for name in changed_options(options).keys() - image_options_of(command):
        raise OptionError(f"`{name}` does not apply to {command}. Leave it out, or use convert.")
    if options.dst_crs == "native" and command != "convert":
        raise OptionError(f"`dst_crs` cannot be native in {command}. Use auto, or use convert.")
    return options


def split_image_options(given: Mapping[str, Any]) -> tuple[RasterOptions, dict[str, Any]]:
    """The image options among the keyword arguments of `load` or `to_xarray`, and the others."""
    names = image_options_of("load")
    options = RasterOptions(**{name: given[name] for name in names if name in given})
    return options, {name: value for name, value in given.items() if name not in names}


@dataclass(frozen=True, kw_only=True)
class VectorOptions:
    """Which rows of a table are written, and which attributes of a burst.

    Attributes:
        fields: Burst attributes by name, columns of SBDR.FMT, "default" or "all". Default: the
            default attributes.
        modes: Only bursts in these radar modes: "sar", "altimeter", "scatterometer", "radiometer"
            and "passive". Default: all.
        beams: Only bursts of these beams, 1 to 5. Default: all.
        start: Only rows from this UTC, as a datetime, "2005-02-15T06:58:00" or "2005-046T06:58:00".
            A date alone is the start of that day. Default: no limit.
        stop: Only rows up to this UTC. A date alone is the end of that day. Default: no limit.
        categories: Only SARTopo heights in these categories, 1 (best) to 3. Default: all.
        quality_flags: Only SARTopo heights whose quality flag is one of these numbers; 0 means
            that no fault was flagged. Default: all.
    """

    fields: Sequence[str] = ()
    modes: Sequence[str] = ()
    beams: Sequence[int] = ()
    start: datetime | str | None = None
    stop: datetime | str | None = None
    categories: Sequence[int] = ()
    quality_flags: Sequence[int] = ()

    def __post_init__(self) -> None:
        start = None if self.start is None else _utc("`start`", self.start, "00:00")
        stop = None if self.stop is None else _utc("`stop`", self.stop, "23:59:59.999")
        if start and stop and stop < start:
            raise OptionError("`stop` is before `start`. Swap them.")
        _assign(
            self,
            fields=tuple(dict.fromkeys(name.lower() for name in _items(self.fields))),
            modes=tuple(sorted(_choices("`modes`", self.modes, MODES))),
            beams=_whole_numbers("`beams`", self.beams, 1, 5),
            categories=_whole_numbers("`categories`", self.categories, 1, 3),
            quality_flags=_whole_numbers("`quality_flags`", self.quality_flags, 0, 4095),
            start=start,
            stop=stop,
        )


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which products are taken, and what ground. Each limit that is given applies.

    Attributes:
        kinds: Image letters such as "F", "BIDR" for all of them, or tables: "SBDR", "LBDR", "ABDR",
            "ASUM", "STDR", "CRT" and "GEO". Default: all.
        flybys: Names such as "T3", "TA" or "E16". Default: all.
        ppd: Only images archived at these pixels per degree. Default: all.
        bounds: West, south, east and north in east-positive degrees. A west above the east
            crosses longitude 180. Default: no limit.
        clip: The polygons of the ground to keep: a vector file, FILE|layername=NAME, a GeoDataFrame
            or a shapely geometry in east-positive degrees. Default: no limit.
        all_versions: Whether superseded versions in a folder are taken too. Default: False.
        segments: Only these segments of a flyby, numbered from 1. Default: all.
        place: The name of a feature on Titan, such as "Selk", whose ground is kept; or the
            `place` of a search. Default: none.
        radius: The radius of `place` in km. Default: the feature's own.
        gazetteer: A URL or a file in which `place` is looked up. Default: the environment variable
            BIDR_GEO_GAZETTEER, else the USGS gazetteer, which is downloaded once.
    """

    kinds: Sequence[str] = ()
    flybys: Sequence[str] = ()
    ppd: Sequence[float] = ()
    bounds: Bounds | None = None
    clip: Vectors | None = None
    all_versions: bool = False
    segments: Sequence[int] = ()
    place: "str | Place | None" = None
    radius: float | None = None
    gazetteer: StrPath | None = None

    def __post_init__(self) -> None:
        if self.radius is not None and self.place is None:
            raise OptionError("`radius` is that of a named feature. Give `place` too.")
        if not isinstance(self.clip, str | PathLike | None):
            _assign(self, clip=vector_source("clip", self.clip))
        kinds: list[str] = []
        for kind in map(str.upper, _items(self.kinds)):
            check_choice("`kinds`", kind, (*IMAGE_KINDS, *TABLE_KINDS, *_KIND_ALIASES))
            kinds += _KIND_ALIASES.get(kind, (kind,))
        _assign(
            self,
            kinds=tuple(kinds),
            segments=_whole_numbers("`segments`", self.segments, 0, 99),
            radius=None if self.radius is None else positive_number("`radius`", str(self.radius)),
            flybys=tuple(flyby_name(name) for name in _items(self.flybys)),
            ppd=tuple(positive_number("`ppd`", value) for value in _items(self.ppd)),
            bounds=None if self.bounds is None else normalised_bounds(self.bounds),
        )


def changed_options(
    options: RasterOptions | VectorOptions | Selection, *names: str
) -> dict[str, Any]:
    """The fields among `names`, or all, that are not defaults, in the form that is stored."""
    defaults, changed = type(options)(), {}
    for name in names or [each.name for each in fields(options)]:
        value = getattr(options, name)
        if value == getattr(defaults, name):
            continue
        if name == "res":
            number, per_degree = parse_resolution(value)
            value = f"{number:.15g}{'ppd' * per_degree}"
        changed[name] = (
            short_name(vector_source(name, value)) if name in ("like", "clip") else value
        )
    return dict(json.loads(json.dumps(changed, default=str, sort_keys=True)))


def chosen_products(selection: Selection) -> dict[str, Any]:
    """The limits by name, as an output that is made of many products stores them."""
    limits = changed_options(selection, "kinds", "flybys", "segments", "ppd")
    return {name: sorted(set(values)) for name, values in limits.items()}


def unwanted_by_name(product: ProductId, selection: Selection) -> str | None:
    """Why a product is not of the selection's kinds, flybys, segments or resolutions, if so.

    Where its name lacks the kind or the flyby, the caller fills in what it knows.
    """
    if selection.kinds and product.kind not in selection.kinds:
        return "is not of a chosen `kinds`"
    if selection.flybys and product.flyby not in selection.flybys:
        return f"is {'not of a chosen' if product.flyby else 'of no known flyby, for'} `flybys`"
    # Burst tables and altimeter summaries span the whole data take, and so every segment.
    if selection.segments and product.segment not in (None, *selection.segments):
        return "is not of a chosen `segments`"
    if selection.ppd and product.ppd not in (None, *selection.ppd):
        return "is not at a chosen `ppd`"
    return None
