"""The main job on all the real input there is: labels, ids, bounds, and the heights of T8."""

import csv
import re
import shutil
from collections import defaultdict

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
from rasterio.windows import Window

import bidr_geo
from bidr_geo import Selection
from bidr_geo.inputs.resolve import resolve_inputs
from bidr_geo.products.bidr.bounds_filter import may_reach
from bidr_geo.products.ids import FLYBY_OF_TAKE, ProductId, newest_versions
from bidr_geo.synthetic.images import MISSING
from bidr_geo.synthetic.packing import write_zip
from tests.support import making, spec
from tests.support.reading import outputs, run

# The fourth real label, of T3, is converted at its full size in tests/projection.
T16, T20 = "BIBQD18N341_D087_T016S03_V03.LBL", "BIBQH03N123_D101_T020S03_V03_truncated.IMG"
TA = "PDS_WITH_ZIP_IMG.LBL"


def with_pixels(source, folder):
    """The real label, before an image that is empty but for a patch off its centre."""
    label = spec.SpecLabel(path := folder / shutil.copy(source, folder))
    lines, samples = label.shape
    if source.name == TA:
        # Its publishers cut the image to one pixel, and took out the id.
        version = "PDS3\r\nPRODUCT_ID = BIFQI49N071_D035_T00AS01_V02"
        making.relabel(path, LINES=lines, LINE_SAMPLES=samples, PDS_VERSION_ID=version)
    making.rewrite(path, lambda text: re.sub(rb"(CHECKSUM *= *)(\d+)", zeroed, text))
    is_float = label.number("SAMPLE_BITS") == 32
    empty = np.full(samples, MISSING if is_float else np.uint8(0))
    filled, line, sample = empty.copy(), lines // 3, samples // 4
    filled[sample - 2 : sample + 1] = 200
    rows = ((filled if abs(n - line) <= 1 else empty).tobytes() for n in range(1, lines + 1))
    if source.name == T20:
        with open(path, "ab") as stream:
            stream.writelines(rows)
    else:
        name, record = re.search(r'\^IMAGE *= *\(?"(.*?)"(?:, *(\d+))?', label.text).groups("1")
        head = bytes((int(record) - 1) * empty.nbytes)
        write_zip(path.with_suffix(".ZIP"), name, (part for p in ([head], rows) for part in p))
    value = 200 if is_float else 200 * label.number("SCALING_FACTOR") + label.number("OFFSET")
    return path, label.lonlat(line, sample), value


def zeroed(match):
    return match[1] + b"0" * len(match[2])


@pytest.mark.parametrize("name", [T16, T20, TA])
def test_a_real_label_puts_its_pixels_where_the_specification_does(archive, folder, out, name):
    path, place, value = with_pixels(archive / name, folder)
    (output,) = outputs(path, out)
    with rasterio.open(output) as cog:
        row, col = cog.index(*spec.to_lonlat(cog.crs).transform(*place, direction="INVERSE"))
        stored = cog.read(1, window=Window(col, row, 1, 1))[0, 0]
        assert stored * cog.scales[0] + cog.offsets[0] == pytest.approx(value)
        assert 4 <= cog.read(1, masked=True).count() <= 25


@pytest.mark.parametrize("command", ["convert", "info", "validate"])
def test_the_real_gtdr_is_named_as_what_it_is(archive, folder, out, command):
    label = folder / shutil.copy(archive / "GTFED00N270_T126_V01.LBL", folder)
    label.with_suffix(".IMG").write_bytes(bytes(9999))
    for given in (label, label.with_suffix(".IMG"), folder):
        result = run(command, given, *(["-o", out] if command == "convert" else []))
        assert result.exit_code == 1
        assert "is a GTDR map" in result.stderr and "not a BIDR" in result.stderr


def test_the_real_heights_of_t8(archive, folder, out):
    lon, lat, height = np.loadtxt(archive / "sar_topo_T08.txt").T
    table = np.zeros((len(lon), 18))
    table[:, 0], table[:, 1], table[:, 5], table[:, 17] = -lon % 360, lat, height, 1
    np.savetxt(folder / "SARTOPO_T008S01_B34_V03_170315.CSV", table, "%.7g", ",")
    (output,) = outputs(folder, out)
    points = shapely.from_wkb(pyogrio.raw.read(output, layer="sartopo_points", columns=[])[2])
    expected = np.column_stack([(lon + 180) % 360 - 180, lat, height])
    assert len(points) == 96_490
    found = shapely.get_coordinates(points, include_z=True)
    found[:, 0] = np.where(found[:, 0] == 180, -180, found[:, 0])
    assert np.allclose(found, expected, rtol=0, atol=1e-6)


@pytest.fixture(scope="module")
def real_segments(archive):
    """For each segment, its images' ids with north, south, easternmost and westernmost."""
    segments = defaultdict(dict)
    with open(archive / "swath_coverage_by_time_position.csv") as stream:
        for row in list(csv.reader(stream))[1:]:
            segments[row[3][12:-4]][row[3][:-4]] = [float(cell) for cell in row[8:12]]
    return segments


def upright_label(name, stated, true):
    """A label with the `stated` bounds, whose pixels fill the `true` ones."""
    (north, south, east, west), ppd = true, 2 ** "ABCDEFGHIJ".index(name[4])
    bounds = ("MAXIMUM_LATITUDE", "MINIMUM_LATITUDE", "EASTERNMOST_LONGITUDE")
    keywords = dict(zip((*bounds, "WESTERNMOST_LONGITUDE"), stated, strict=True)) | {
        "PRODUCT_ID": name,
        "^IMAGE": 2,
        "LINES": round(((west - east) % 360 or 360) * ppd),
        "LINE_SAMPLES": round((north - south) * ppd),
        "MAP_RESOLUTION": ppd,
        "LINE_PROJECTION_OFFSET": west * ppd,
        "SAMPLE_PROJECTION_OFFSET": -south * ppd,
        "OBLIQUE_PROJ_POLE_LATITUDE": 90,
        "OBLIQUE_PROJ_POLE_LONGITUDE": 0,
        "OBLIQUE_PROJ_POLE_ROTATION": 0,
    }
    return (
        "PDS_VERSION_ID = PDS3\n" + "".join(f"{k} = {v}\n" for k, v in keywords.items()) + "END\n"
    )


def test_a_small_box_inside_each_real_image_keeps_it(real_segments, tmp_path):
    kept = swapped = 0
    for segment, images in real_segments.items():
        # JPL's planes have their bounds in the right order.
        true = next(bounds for name, bounds in images.items() if name[2] != "B")
        (tmp_path / segment).mkdir()
        for name, stated in images.items():
            (tmp_path / segment / f"{name}.LBL").write_text(upright_label(name, stated, true))
            swapped += abs(stated[2] - true[3]) < 1 < abs(stated[2] - true[2])
        north, south, east, west = true
        lon, lat = (((west - east) % 360 or 360) / 3 - west + 180) % 360 - 180, (north + south) / 2
        selection = Selection(bounds=(lon, lat, lon + 0.1, lat + 0.1))
        with resolve_inputs(tmp_path / segment, selection) as resolved:
            kept += len(resolved.selected)
    assert (kept, swapped) == (2725, 27)


def test_no_real_image_supersedes_another_and_all_know_their_flyby(real_segments):
    ids = [ProductId.parse(name) for images in real_segments.values() for name in images]
    assert len(set(newest_versions(ids).values())) == 2725
    assert all(FLYBY_OF_TAKE[each.data_take] == each.flyby for each in ids)


def test_the_published_flybys_of_data_takes(archive):
    rows = re.findall(r"(T\w+),DTN (\d+)", (archive / "cassini_flyby.csv").read_text())
    assert len(rows) == 49
    assert all(FLYBY_OF_TAKE[int(take)] == flyby.upper() for flyby, take in rows)


@pytest.mark.parametrize("name", [T16, T20, "BIFQI22N068_D045_T003S01_V02.LBL"])
def test_only_boxes_off_a_real_image_are_ruled_out(archive, name):
    label, random = spec.SpecLabel(archive / name), np.random.default_rng(1)
    shares = [(0, 0), (0, 1), (1, 0), (1, 1), *random.random((20, 2))]
    for line, sample in np.array(shares) * label.shape:
        lon, lat = label.lonlat(line, sample)
        assert may_reach(label.text, [(lon, lat, lon + 0.01, lat + 0.01)])
        lon, lat = label.lonlat(line, -4 * label.ppd)
        assert not may_reach(label.text, [(lon, lat, lon + 0.01, lat + 0.01)])


def test_swapped_bounds_are_converted_and_sound(folder, out):
    label = making.image(folder, on=making.grid(-1, -24), packing="zipped")
    east, west = (spec.SpecLabel(label).number(f"{e}ERNMOST_LONGITUDE") for e in ("EAST", "WEST"))
    making.relabel(label, EASTERNMOST_LONGITUDE=west, WESTERNMOST_LONGITUDE=east)
    assert len(outputs(folder, out, selection=Selection(bounds=(-3, -27, 2, -21)))) == 1
    (result,) = bidr_geo.validate(label)
    assert (result.errors, result.warnings) == ([], [])


@pytest.mark.parametrize("centre", [(-68, 22), (179, 0), (30, 88), (0, -80)])
def test_no_stated_bounds_decide_against_the_projection(folder, centre):
    label = making.image(folder, on=making.grid(*centre), packing="zipped")
    making.relabel(label, MINIMUM_LATITUDE=-51, MAXIMUM_LATITUDE=-50)
    making.relabel(label, EASTERNMOST_LONGITUDE=240, WESTERNMOST_LONGITUDE=241)
    for (lon, lat), count in ((centre, 1), ((119, -51), 0)):
        with resolve_inputs(label, Selection(bounds=(lon, lat, lon + 1, lat + 1))) as resolved:
            assert len(resolved.selected) == count


@pytest.mark.parametrize("seed", range(8))
def test_no_box_on_an_image_near_a_pole_is_ruled_out(folder, seed):
    random = np.random.default_rng(seed)
    lon, lat, heading = random.uniform((-180, 75, 0), (180, 89, 360))
    on = making.grid(lon, lat * (-1) ** seed, heading, ppd=2, rows=160, cols=30)
    label = spec.SpecLabel(making.image(folder, 1, on))
    for lon, lat in zip(*label.lonlat(*(random.random((40, 2)) * label.shape).T), strict=True):
        assert may_reach(label.text, [(lon, lat, lon + 0.01, lat + 0.01)])
