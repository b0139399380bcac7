"""What to convert and how. Imports nothing heavy, so that `--help` stays quick."""

import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any

from bidr_geo.errors import OptionError
from bidr_geo.geometry.bounds import Bounds, normalised_bounds
from bidr_geo.products.ids import flyby_name
from bidr_geo.products.kinds import DERIVED_PLANES, PLANES, TABLES
from bidr_geo.projection.resolution import parse_resolution, positive_number

StrPath = str | PathLike[str]
Inputs = StrPath | Iterable[StrPath]

RESAMPLINGS = ("auto", "nearest", "average", "bilinear")
UNITS = ("db", "linear")
CORRECTIONS = ("apply", "remove")
DERIVED = tuple(DERIVED_PLANES)
MOSAIC_METHODS = ("first", "last", "mean", "finest", "most-looks")
CRS_FORMATS = ("proj", "wkt2", "projjson")
MODES = ("scatterometer", "altimeter", "sar", "radiometer", "passive")
IMAGE_KINDS = tuple(PLANES)
TABLE_KINDS = tuple(TABLES)
_KIND_ALIASES = {"BIDR": IMAGE_KINDS, "SARTOPO": ("STDR",)}
_CODECS = ("DEFLATE", "ZSTD", "LZW", "LZMA", "NONE")
_CREATION_OPTIONS = {
    "COMPRESS": _CODECS,
    "LEVEL": tuple(str(level) for level in range(1, 23)),
    "PREDICTOR": ("NO", "YES", "STANDARD", "FLOATING_POINT", "1", "2", "3"),
    "BLOCKSIZE": tuple(str(2**power) for power in range(4, 13)),
    "BIGTIFF": ("IF_NEEDED", "IF_SAFER", "YES"),
    "OVERVIEWS": ("AUTO", "NONE"),
    "SPARSE_OK": ("TRUE", "YES"),
}


def paths_of(inputs: Inputs) -> list[Path]:
    paths = [Path(inputs)] if isinstance(inputs, str | PathLike) else [Path(p) for p in inputs]
    if not paths:
        raise OptionError("No input was given. Name at least one file or folder.")
    return paths


def check_choice(argument: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise OptionError(f"{argument} cannot be {value!r}. Use {', '.join(map(str, choices))}.")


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


def _utc(argument: str, value: object, time_of_a_date: str) -> datetime:
    text = str(value).strip()
    try:
        if day := re.match(r"\d{4}-\d{3}(?!\d)", text):
            text = f"{datetime.strptime(day[0], '%Y-%j'):%Y-%m-%d}{text[8:]}"
        time = datetime.fromisoformat(text if len(text) > 10 else f"{text}T{time_of_a_date}")
    except ValueError:
        raise OptionError(
            f"{argument} cannot be {value!r}. Use UTC as 2005-02-15T06:58:00 or 2005-046T06:58:00."
        ) from None
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


def _assign(options: object, **values: object) -> None:
    for name, value in values.items():
        object.__setattr__(options, name, value)


@dataclass(frozen=True, kw_only=True)
class RasterOptions:
    """How images are written. Each field is the flag of the same name; `co` is `--co`."""

    dst_crs: str = "auto"
    res: float | str | None = None
    like: StrPath | None = None
    resampling: str = "auto"
    units: str | None = None
    incidence_correction: str | None = None
    stack: bool = False
    derive: Sequence[str] = ()
    co: Mapping[str, str | int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        crs = str(self.dst_crs).strip()
        _assign(
            self,
            dst_crs=crs.lower() if crs.lower() in ("auto", "native") else crs,
            units=self.units and str(self.units).lower(),
            derive=_choices("`derive`", self.derive, DERIVED),
            co={name.upper(): str(value).upper() for name, value in self.co.items()},
        )
        check_choice("`resampling`", self.resampling, RESAMPLINGS)
        if self.units is not None:
            check_choice("`units`", self.units, UNITS)
        if self.incidence_correction is not None:
            check_choice("`incidence_correction`", self.incidence_correction, CORRECTIONS)
        if self.res is not None:
            parse_resolution(self.res)
        for name, value in self.co.items():
            check_choice("The name in `co`", name, _CREATION_OPTIONS)
            check_choice(f"`co` {name}", value, _CREATION_OPTIONS[name])
        if self.like is not None and (self.dst_crs != "auto" or self.res is not None):
            raise OptionError("`like` sets the whole grid. Leave out `dst_crs` and `res`.")
        if self.dst_crs == "native" and self.res is not None:
            raise OptionError("`dst_crs` native keeps the archive's pixels. Leave out `res`.")


@dataclass(frozen=True, kw_only=True)
class VectorOptions:
    """Which bursts and attributes are written: `--fields`, `--mode`, `--beam`, and the times."""

    fields: Sequence[str] = ()
    modes: Sequence[str] = ()
    beams: Sequence[int] = ()
    start: datetime | str | None = None
    stop: datetime | str | None = None

    def __post_init__(self) -> None:
        start = None if self.start is None else _utc("`start`", self.start, "00:00")
        stop = None if self.stop is None else _utc("`stop`", self.stop, "23:59:59.999")
        if start and stop and stop < start:
            raise OptionError("`stop` is before `start`. Swap them.")
        _assign(
            self,
            fields=tuple(dict.fromkeys(name.lower() for name in _items(self.fields))),
            modes=tuple(sorted(_choices("`modes`", self.modes, MODES))),
            beams=tuple(sorted(map(int, _choices("`beams`", self.beams, tuple("12345"))))),
            start=start,
            stop=stop,
        )


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which products, and what ground: `--kind`, `--flyby`, `--ppd`, `--bounds`, `--clip`."""

    kinds: Sequence[str] = ()
    flybys: Sequence[str] = ()
    ppd: Sequence[float] = ()
    bounds: Bounds | None = None
    clip: StrPath | None = None
    all_versions: bool = False

    def __post_init__(self) -> None:
        kinds: list[str] = []
        for kind in map(str.upper, _items(self.kinds)):
            check_choice("`kinds`", kind, (*IMAGE_KINDS, *TABLE_KINDS, *_KIND_ALIASES))
            kinds += _KIND_ALIASES.get(kind, (kind,))
        _assign(
            self,
            kinds=tuple(kinds),
            flybys=tuple(flyby_name(name) for name in _items(self.flybys)),
            ppd=tuple(positive_number("`ppd`", value) for value in _items(self.ppd)),
            bounds=None if self.bounds is None else normalised_bounds(self.bounds),
        )


def changed_options(
    options: RasterOptions | VectorOptions | Selection, *names: str
) -> dict[str, Any]:
    """Those of `names`, or all, that are not defaults, as an output's record stores them."""
    defaults, changed = type(options)(), {}
    for name in names or [each.name for each in fields(options)]:
        value = getattr(options, name)
        if value == getattr(defaults, name):
            continue
        if name == "res":
            number, per_degree = parse_resolution(value)
            value = f"{number:.15g}{'ppd' * per_degree}"
        changed[name] = Path(value).name if name in ("like", "clip") else value
    return dict(json.loads(json.dumps(changed, default=str, sort_keys=True)))
