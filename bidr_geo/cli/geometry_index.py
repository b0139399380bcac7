"""The `geometry-index` command."""

from collections import Counter
from pathlib import Path
from typing import Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.terminal import terminal

_PASSED_ON = ("tolerance_km", "release", "revision", "previous", "overwrite")


@click.command("geometry-index")
@flags.inputs
@flags.out_dir
@click.option(
    "--tolerance",
    "tolerance_km",
    type=float,
    default=2.0,
    show_default=True,
    metavar="KM",
    help="How closely the lines follow a footprint.",
)
@click.option("--release", type=int, metavar="N", help="This delivery's RELEASE_ID.")
@click.option("--revision", type=int, metavar="N", help="This delivery's REVISION_ID. [default: 0]")
@click.option(
    "--previous",
    multiple=True,
    type=flags.PATH,
    metavar="OLD.LBL",
    help="The last delivery's index; once for each target.",
)
@flags.overwrite
@flags.reporting
def geometry_index(inputs: tuple[Path, ...], out_dir: Path, **given: Any) -> None:
    """Write the PSA geometry index of a volume or folder."""
    with terminal(given) as screen:
        passed_on = {name: given[name] for name in _PASSED_ON}
        result = bidr_geo.geometry_index(inputs, out_dir, progress=screen.progress, **passed_on)
        lines = list(screen.passed_over(result.passed_over))
        for index in result.indexes:
            counts = ", ".join(
                f"{n} {change}" for change, n in Counter(index.products.values()).items()
            )
            lines.append(
                f"wrote {index.label} and {index.table.name} ({index.rows} rows; products: "
                f"{counts})"
            )
            lines += [
                f"  {product}: {change}"
                for product, change in index.products.items()
                if screen.verbose
            ]
        screen.finish(result, lines, result.errors)
