"""Python has one list of warning filters for all threads, and our dependencies swap it."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor, wait

from bidr_geo import errors

# In a process of its own, so that nothing is imported or cached yet.
EVERY_COMMAND_WATCHED = """
import sys, traceback, warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import bidr_geo
from bidr_geo.errors import WARNING_FILTERS

def watched(self, enter=warnings.catch_warnings.__enter__):
    ours = Path(bidr_geo.__file__).parent
    callers = [f for f in traceback.extract_stack() if ours in Path(f.filename).parents]
    if callers:
        verdict = "locked" if WARNING_FILTERS._is_owned() else "unlocked"
        print(verdict, f"{callers[-1].filename}:{callers[-1].lineno}")
    return enter(self)

warnings.catch_warnings.__enter__ = watched
volume, out = map(Path, sys.argv[1:])
with ThreadPoolExecutor(1) as executor:
    bidr_geo.geometry_index(volume, out / "index")
    assert bidr_geo.convert([volume, out / "index"], out / "map", executor=executor).ok
clipped = bidr_geo.Selection(kinds=["F"], clip=out / "map" / "coverage.gpkg")
bidr_geo.mosaic(volume, out / "mosaic.tif", selection=clipped)
assert bidr_geo.locate(volume, lat=18, lon_west=69).errors == []
assert {error for check in bidr_geo.validate(volume) for error in check.errors} == set()
assert [(each.kind, each.error) for each in bidr_geo.info(volume)] == [("VOLUME", None)]
near = bidr_geo.Selection(place="Camp", gazetteer=out / "names.csv")
(out / "names.csv").write_text("name,lat,lon_west,diameter\\nCamp,18,69,300\\n")
found = bidr_geo.search(archive=volume.parent, selection=near, output=out / "found.gpkg")
fetched = bidr_geo.fetch(found, out / "downloads", selection=bidr_geo.Selection(kinds="S,E"))
assert bidr_geo.load(fetched).time.size == 1
assert bidr_geo.stats(fetched, regions=out / "found.gpkg", plot=out / "curves.png").ok
assert bidr_geo.grid(volume, out / "grid.tif", field="sigma0", jobs=1).ok
assert bidr_geo.plot(out / "map", out / "plot.png", footprints=True, heights=True).ok
assert bidr_geo.make_map(None, out / "camp", archive=volume.parent, selection=near, jobs=1).ok
"""


def test_whatever_swaps_the_warning_filters_holds_the_lock(pristine_volume, out):
    command = [sys.executable, "-c", EVERY_COMMAND_WATCHED, pristine_volume, out]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    swaps = set(done.stdout.splitlines())
    assert swaps
    assert [swap for swap in swaps if not swap.startswith("locked")] == []


def test_a_warning_is_not_lost_while_another_thread_ignores_all():
    with warnings.catch_warnings(record=True) as seen, ThreadPoolExecutor(1) as other:
        warnings.simplefilter("always")
        with errors.WARNING_FILTERS, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            wait([other.submit(errors.warn, "Look again.")], timeout=0.2)
    assert [str(warning.message) for warning in seen] == ["Look again."]
