"""Searching an archive of the real one's size, served on loopback."""

import threading
from datetime import datetime, timedelta
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np

from benchmarks.measuring import Bench, Command, ours
from bidr_geo.synthetic.flyby import Flyby
from bidr_geo.synthetic.gazetteer import feature, write_gazetteer
from bidr_geo.synthetic.images import image_id, simulate_planes, stored, write_image
from bidr_geo.synthetic.packing import Identity

_VOLUMES, _FLYBYS, _SEGMENTS, _NAMES = 302, 44, 165, 304
_OTHER_IMAGES = ("BF", "BH", *(f"{kind}H" for kind in "FSUDXEMLTN"), "BI", "FI", "SI", "EI")


def _write_archive(top: Path) -> None:
    """Only the images at 8 px/deg have any content, since a search reads no others."""
    random = np.random.default_rng(0)
    for take in range(1, _VOLUMES + 1):
        for kind in ("SBDR", "LBDR"):
            folder = top / f"CORADR_{take:04d}" / "DATA" / kind
            folder.mkdir(parents=True)
            (folder / f"{kind}_15_D{take:03d}_V03.TAB").touch()
    lons = random.uniform(-180, 180, _NAMES)
    lats = np.degrees(np.arcsin(random.uniform(-1, 1, _NAMES)))
    for at in range(_SEGMENTS):
        segment, take = divmod(at, _FLYBYS)
        time = datetime(2005, 1, 1) + timedelta(days=30 * take)
        seconds = 900 if segment == 0 else 300
        flyby = Flyby(take + 1, time, lons[at], lats[at], 360 * random.random(), "LEFT", seconds)
        grid, folder = flyby.grid(8), top / f"CORADR_{flyby.number:04d}" / "DATA" / "BIDR"
        name = image_id("B", grid, flyby.number, flyby.name, segment + 1)
        identity = Identity(name, "BIDR", flyby.utc(-seconds), flyby.utc(seconds))
        write_image(folder, identity, grid, stored("B", simulate_planes(flyby, grid)["B"]))
        for kind, resolution in _OTHER_IMAGES:
            for suffix in ("ZIP", "LBL"):
                (folder / f"BI{kind}Q{resolution}{name[5:]}.{suffix}").touch()
    features = [
        feature(f"Simulated Site {at}", lon, lat, 1000)
        for at, (lon, lat) in enumerate(zip(lons.tolist(), lats.tolist(), strict=True))
    ]
    write_gazetteer(top / "names.shp", features)


class _QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *arguments: object) -> None:
        """Log nothing."""


def whole_archive(bench: Bench) -> None:
    """302 volumes with 165 segments and 2,805 image names, from a web server on loopback"""
    top, cache = bench.made("search", _write_archive), bench.out / "cache"
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_QuietHandler, directory=top)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/"

        def search(*arguments: object) -> Command:
            sources = "--archive", url, "--gazetteer", top / "names.shp"
            return ["env", f"BIDR_GEO_CACHE={cache}", *ours("search", *arguments, *sources)]

        bench.compare({"bidr-geo, first search": search("Simulated Site 1")})
        server.shutdown()
    # The server has gone, so a later search that made a request would fail.
    commands = {
        "bidr-geo, later search by name": search("Simulated Site 2"),
        "bidr-geo, later search of all Titan": search("--bounds", -180, -90, 180, 90),
        "bidr-geo --help": ours("--help"),
    }
    by_name, _, start_up = bench.compare(commands, fresh=False)
    bench.figure("seconds for a later search", by_name.seconds, most=1.5)
    bench.figure("times as long as --help", by_name.seconds / start_up.seconds)
