"""The flags that several commands share. Each is named after the options field that it fills."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import click

from bidr_geo import options
from bidr_geo.errors import OptionError

Options = TypeVar("Options", options.RasterOptions, options.VectorOptions, options.Selection)
Decorator = Callable[[Any], Any]

# The library says what is wrong with a path, and goes on with the others.
PATH = click.Path(path_type=Path, readable=False)


def group(*decorators: Decorator) -> Decorator:
    """Several flags as one decorator."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _many(flag: str, name: str, metavar: str, help: str) -> Decorator:
    """A flag that takes several values, by commas or by repetition."""
    return click.option(flag, name, multiple=True, metavar=f"{metavar},...", help=help)


def output(help: str, *, required: bool = True) -> Decorator:
    """The flag -o, for one file."""
    return click.option("-o", "--output", required=required, type=PATH, metavar="FILE", help=help)


inputs = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
out_dir = click.option(
    "-o", "--output", "out_dir", required=True, type=PATH, metavar="DIR", help="Folder to write to."
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace outputs that already exist.")
jobs = click.option(
    "-j", "--jobs", type=int, metavar="N", help="Cores to use in all. [default: every one]"
)
reporting = group(
    click.option("--json", "as_json", is_flag=True, help="Print the result as JSON."),
    click.option(
        "-q", "--quiet", is_flag=True, help="No progress or summary; only warnings and errors."
    ),
    click.option("-v", "--verbose", is_flag=True, help="Say more."),
)
product_filters = group(
    _many(
        "--kind",
        "kinds",
        "KIND",
        f"Only these: {' '.join((*options.IMAGE_KINDS, 'BIDR', *options.TABLE_KINDS))}.",
    ),
    _many("--flyby", "flybys", "NAME", "Only these flybys, such as T3 or TA."),
    _many("--segment", "segments", "N", "Only these segments of a flyby."),
    _many("--ppd", "ppd", "N", "Only images archived at these pixels per degree."),
)
products = group(
    product_filters,
    click.option("--all-versions", is_flag=True, help="Take superseded versions in a folder too."),
)
gazetteer = click.option(
    "--gazetteer",
    metavar="SOURCE",
    help="A URL or a file of feature names. [default: BIDR_GEO_GAZETTEER, else the USGS's]",
)
radius = click.option(
    "--radius", type=float, metavar="KM", help="The place's radius. [default: the feature's]"
)
place = group(
    click.option("--place", metavar="NAME", help="Only the ground of this feature, such as Selk."),
    radius,
    gazetteer,
)
area = group(
    click.option(
        "--bounds",
        nargs=4,
        type=float,
        metavar="W S E N",
        help="Only this ground, in east-positive degrees. W above E crosses 180.",
    ),
    click.option("--clip", type=PATH, metavar="FILE", help="Cut to the polygons of a vector file."),
)


def image_options(command: str) -> Decorator:
    """The flags of the image options that a command takes."""
    return group(*map(_image_flag, options.image_options_of(command)))


def _image_flag(name: str) -> Decorator:
    option, default = options.IMAGE_OPTIONS[name], getattr(options.RasterOptions(), name)
    how: dict[str, Any] = {"is_flag": True}
    if isinstance(option.value, tuple):
        how = {"type": click.Choice(option.value, case_sensitive=False)}
    elif option.value:
        type = {"FILE": PATH, "N": int}.get(option.value)
        how = {"type": type, "metavar": option.value, "multiple": default in ((), {})}
    return click.option(f"--{name.replace('_', '-')}", help=option.help, **how)


sartopo = group(
    _many(
        "--category", "categories", "N", "Only SARTopo heights of these categories, 1 (best) to 3."
    ),
    _many(
        "--quality-flag", "quality_flags", "N", "Only SARTopo heights with these flags; 0 is clean."
    ),
)
bursts = group(
    _many("--mode", "modes", "MODE", f"Only these bursts: {', '.join(options.MODES)}."),
    _many("--beam", "beams", "N", "Only bursts of these beams, 1 to 5."),
    click.option("--start", metavar="UTC", help="Only bursts from this time."),
    click.option("--stop", metavar="UTC", help="Only bursts up to this time."),
)
vector = group(
    _many("--fields", "fields", "NAME", "Burst attributes to write: names, default, or all."),
    bursts,
)


def gather(kind: type[Options], values: Mapping[str, Any]) -> Options:
    """Build an options object from the flags that were given."""
    given = {f.name: values[f.name] for f in fields(kind) if values.get(f.name) is not None}
    if "co" in given:
        if not all("=" in pair for pair in given["co"]):
            raise OptionError("--co needs NAME=VALUE, as in COMPRESS=ZSTD.")
        given["co"] = dict(pair.split("=", 1) for pair in given["co"])
    return kind(**given)
