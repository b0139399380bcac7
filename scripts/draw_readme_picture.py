"""Draw docs/map.png with `map` on the demo's archive: python scripts/draw_readme_picture.py"""

import os
import tempfile
from pathlib import Path

from PIL import Image

import bidr_geo

PICTURE = Path(__file__).parents[1] / "docs" / "map.png"
WIDTH, COLOURS = 760, 128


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
        with Image.open(result.figure) as figure:
            picture = figure.convert("RGB")
    # Speckle hardly compresses, so the copy in the repository is smaller and has fewer colours.
    picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
