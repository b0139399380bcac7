"""The `info`, `proj` and `validate` commands, which describe and check downloads."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.terminal import terminal
from bidr_geo.options import CRS_FORMATS
from bidr_geo.results import ProductInfo


@click.command()
@flags.inputs
@flags.reporting
def info(inputs: tuple[Path, ...], **given: Any) -> None:
    """Describe products, volumes, or the COGs and GeoPackages that bidr-geo wrote."""
    with terminal(given) as screen:
        descriptions = bidr_geo.info(inputs)
        lines = (line for each in descriptions if each.details for line in _lines(each))
        screen.finish(
            descriptions, lines, [each.error for each in descriptions if each.error], is_answer=True
        )


def _lines(description: ProductInfo) -> Iterator[str]:
    yield f"{description.product_id or description.path} ({description.kind})"
    for name, value in {"path": description.path, **description.details}.items():
        if isinstance(value, dict):
            value = [f"{key} {each}" for key, each in value.items()]
        yield f"  {name + ':':<23}{', '.join(value) if isinstance(value, list) else value}"


@click.command()
@click.argument("path", metavar="INPUT", type=flags.PATH)
@click.option(
    "--format",
    "notation",
    type=click.Choice(CRS_FORMATS, case_sensitive=False),
    default="proj",
    show_default=True,
    help="The CRS's notation.",
)
@flags.reporting
def proj(path: Path, notation: str, **given: Any) -> None:
    """Print a BIDR's oblique cylindrical CRS."""
    with terminal(given) as screen:
        result = bidr_geo.proj(path)
        texts = {
            "proj": result.proj,
            "wkt2": result.wkt2,
            "projjson": json.dumps(result.projjson, indent=2),
        }
        screen.finish(result, texts[notation].splitlines(), is_answer=True)


@click.command()
@flags.inputs
@flags.reporting
def validate(inputs: tuple[Path, ...], **given: Any) -> None:
    """Check that downloads are whole and agree with themselves."""
    with terminal(given) as screen:
        results = bidr_geo.validate(inputs, progress=screen.progress)
        for message in (message for result in results for message in result.warnings):
            screen.complain("warning", message)
        sound = [result for result in results if not result.errors]
        lines = [f"ok {result.path}: {', '.join(result.passed)}" for result in sound]
        lines.append(f"{len(sound)} sound, {len(results) - len(sound)} with errors.")
        screen.finish(results, lines, [error for result in results for error in result.errors])
