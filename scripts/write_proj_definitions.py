"""Write the files of proj_definitions/ from the code: python scripts/write_proj_definitions.py"""

import sys
import warnings
from pathlib import Path

from pyproj import CRS

from bidr_geo.projection import bodies
from bidr_geo.projection.crs import anonymous_wkt, crs_of
from bidr_geo.projection.oblique import OB_TRAN

NAMES = {
    bodies.GEOGRAPHIC: "titan_degrees",
    bodies.ABOUT_0: "titan_equirectangular_0",
    bodies.ABOUT_180: "titan_equirectangular_180",
    bodies.NORTH_POLAR: "titan_north_polar",
    bodies.SOUTH_POLAR: "titan_south_polar",
}


def main(folder: Path) -> None:
    warnings.filterwarnings("ignore", "You will likely lose")
    for number, name in NAMES.items():
        code = bodies.TITAN.code(number)
        wkt = CRS.from_wkt(anonymous_wkt(code)).to_wkt("WKT2_2019", pretty=True)
        (folder / f"{name}.wkt").write_text(wkt + "\n")
        (folder / f"{name}.proj").write_text(crs_of(code).to_proj4() + "\n")
    (folder / "ob_tran.template").write_text(OB_TRAN + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "proj_definitions")
