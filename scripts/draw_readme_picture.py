"""Draw docs/demo.png in QGIS: python scripts/draw_readme_picture.py"""

import json
import math
import os
import subprocess
import tempfile
import warnings
from pathlib import Path

import rasterio

import bidr_geo
from bidr_geo.figures.canvas import Canvas
from bidr_geo.formats.png import png
from bidr_geo.projection.crs import anonymous_wkt

ROOT = Path(__file__).parents[1]
DEGREE = math.radians(2_575_000)
# Title, CRS, extent in degrees of arc, then left, top, width and height in the picture.
PANELS = (
    (
        "Dunes, a crater, five beams of footprints, SARTopo",
        60610,
        (-86, 17.5, -58, 25.5),
        0,
        20,
        800,
        220,
    ),
    ("Across 180", 60615, (-44, -48, 50, -2), 0, 266, 396, 190),
    ("By the north pole", 60630, (-50, -26, 50, 22), 404, 266, 396, 190),
)


def main() -> None:
    warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
    canvas = Canvas(800, 456)
    with tempfile.TemporaryDirectory() as folder:
        renders = [
            {
                "png": f"{folder}/{code}.png",
                "size": place[2:],
                "crs": anonymous_wkt(f"IAU_2015:{code}"),
                "extent": [degrees * DEGREE for degrees in extent],
                "background": [238, 240, 243, 255],
            }
            for _, code, extent, *place in PANELS
        ]
        request = json.dumps({"project": str(bidr_geo.demo(folder).project), "renders": renders})
        probe = [
            os.environ.get("QGIS_PYTHON", "/usr/bin/python3"),
            ROOT / "tests/support/qgis_probe.py",
        ]
        subprocess.run(probe, input=request, text=True, check=True, capture_output=True)
        for (title, _, _, left, top, _, _), render in zip(PANELS, renders, strict=True):
            with rasterio.open(render["png"]) as picture:
                canvas.paste(left, top, picture.read().transpose(1, 2, 0))
            canvas.text(left, top - 10, title)
    (ROOT / "docs" / "demo.png").write_bytes(png(canvas.pixels))


if __name__ == "__main__":
    main()
