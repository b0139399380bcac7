"""Draw docs/map.png and docs/profile.png from the demo: python scripts/draw_readme_picture.py"""

import os
import tempfile
from pathlib import Path

from PIL import Image

import bidr_geo

DOCS = Path(__file__).parents[1] / "docs"
WIDTH, COLOURS = 760, 128


def keep(figure: Path, name: str) -> None:
    """Speckle hardly compresses, so the copy in the repository is smaller and has fewer colours."""
    with Image.open(figure) as opened:
        picture = opened.convert("RGB")
    picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(DOCS / name, optimize=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["BIDR_GEO_CACHE"] = str(Path(folder, "cache"))
        bidr_geo.demo(folder)
        archive = Path(folder, "simulated_archive")
        result = bidr_geo.make_map(
            "Simulated Crater",
            Path(folder, "crater"),
            archive=archive,
            gazetteer=archive / "gazetteer.shp",
        )
        if result.figure is None:
            raise SystemExit("\n".join(result.errors))
        ends, across = (-69, 21, -63, 20.2), Path(folder, "profile.png")
        bidr_geo.profile(
            archive,
            between=ends,
            width=40,
            plot=across,
            selection=bidr_geo.Selection(kinds="B,STDR"),
        )
        keep(result.figure, "map.png")
        keep(across, "profile.png")


if __name__ == "__main__":
    main()
