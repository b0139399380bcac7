"""In real QGIS."""

import math
import shutil

import numpy as np
import pytest
import rasterio

import bidr_geo
from bidr_geo.projection.bodies import BODIES
from bidr_geo.projection.crs import anonymous_wkt
from tests.support import making
from tests.support.reading import converted, outputs

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
DEGREE = math.radians(2_575_000)
TITAN = "+proj=longlat +R=2575000 +no_defs"


def pixels(path):
    with rasterio.open(path) as png:
        return png.read()


def widened(mask, by):
    shifts = np.ndindex(2 * by + 1, 2 * by + 1)
    return np.any(
        [np.roll(mask, (down - by, across - by), (0, 1)) for down, across in shifts], axis=0
    )


def test_the_moved_project_opens_whole_and_measures_on_titan(demo, qgis):
    project = qgis(project=demo / "bidr-geo.qgz", measure=[[[10, 0], [11, 0]]])
    layers = {layer["name"]: layer for layer in project["layers"]}
    assert project["opened"] and project["proj"] == TITAN
    assert project["metres"] == pytest.approx([DEGREE])
    assert len(layers) == 1 + 9 + 3 * 16
    assert all(layer["valid"] for layer in layers.values())
    assert {layer["group"] for layer in layers.values()} == {"", "T901", "T902", "T903"}
    looks = {
        name.partition(":")[0]: (layer["renderer"], layer["shown"])
        for name, layer in layers.items()
        if layer["group"] == "T901" and ("BI" in name or "SBDR" in name or "SUMMARY" in name)
    }
    assert looks["sigma0"] == ("singlebandgray", True)
    assert looks["incidence_deg"] == ("singlebandpseudocolor", False)
    assert looks["beam_mask"] == ("paletted", False)
    assert looks["active_footprints"] == ("categorizedSymbol", True)
    assert looks["altimeter_points"][0] == "graduatedSymbol"


def test_files_opened_on_their_own_have_titans_crs_an_index_and_their_style(demo, qgis):
    names = (
        "active_footprints",
        "passive_footprints",
        "limb_points",
        "ground_track",
        "altimeter_points",
        "altimeter_tracks",
    )
    sources = [f"{demo / 'SBDR_15_D902_V03.gpkg'}|layername={name}" for name in names]
    sources += [
        f"{next(demo.glob('SARTOPO*.gpkg'))}|layername=sartopo_{n}" for n in ("points", "tracks")
    ]
    layers = qgis(layers=[*sources, *demo.glob("*.tif")])["layers"]
    vectors = [layer for layer in layers if "features" in layer]
    assert len(vectors) == 8
    assert all((v["proj"], v["indexed"]) == (TITAN, True) and v["features"] for v in vectors)
    assert all(layer["valid"] and "+R=2575000" in layer["proj"] for layer in layers)
    footprints = next(v for v in vectors if v["name"].endswith("active_footprints"))
    assert footprints["renderer"] == "categorizedSymbol"
    assert footprints["fields"]["time_utc"] == "DateTime"


@pytest.mark.parametrize(
    ("take", "code", "extent"),
    [
        (901, None, (-110, 0, -30, 30)),
        (902, None, (-185, 30, 185, 95)),
        (902, 60630, (-45, -20, 45, 20)),
        (903, None, (-190, -60, 190, 0)),
        (903, 60615, (-45, -50, 45, -10)),
    ],
)
def test_imagery_and_sar_footprints_coincide(demo, qgis, tmp_path, take, code, extent):
    view = {"size": [1400, 600], "extent": extent}
    if code:
        view |= {"crs": anonymous_wkt(f"IAU_2015:{code}"), "extent": [n * DEGREE for n in extent]}
    picture = max(demo.glob(f"BI[FB]*_D{take}_*.tif")).stem
    layers = {"image": picture, "bursts": f"active_footprints: SBDR_15_D{take}"}
    renders = [
        view | {"png": tmp_path / f"{name}.png", "only": [only]} for name, only in layers.items()
    ]
    assert qgis(project=demo / "bidr-geo.qgz", renders=renders)["render_errors"] == []
    shown, bursts = pixels(tmp_path / "image.png"), pixels(tmp_path / "bursts.png")
    image, sar = shown[3] > 0, (bursts[3] > 0) & (bursts[0] > 200) & (bursts[2] < 40)
    assert min(image.sum(), sar.sum()) > 3000
    assert widened(image, 2)[sar].mean() > 0.97
    assert widened(sar, 5)[image].mean() > 0.97
    assert shown[0][image].std() > 25  # Stretched: neither black nor white all over.


def test_a_native_image_draws_where_the_reprojected_one_does(folder, tmp_path, qgis):
    path = making.image(folder, on=making.grid(100, 5, 95, first_lon=170))
    masks = []
    for crs in ("native", "auto"):
        image = converted(path, tmp_path / crs, dst_crs=crs)
        view = {"png": tmp_path / f"{crs}.png", "size": [600, 300], "extent": (-100, -15, -60, 5)}
        qgis(project=image.path.with_name("bidr-geo.qgz"), renders=[view])
        masks.append(pixels(view["png"])[3] > 0)
    assert (masks[0] & masks[1]).sum() > 0.95 * (masks[0] | masks[1]).sum() > 5000


def test_a_project_saved_in_qgis_is_never_overwritten(folder, out, qgis):
    outputs(making.image(folder), out)
    qgis(project=out / "bidr-geo.qgz", save_as=out / "bidr-geo.qgz")
    saved = (out / "bidr-geo.qgz").read_bytes()
    with pytest.warns(bidr_geo.BidrGeoWarning, match="has been edited"):
        report = bidr_geo.convert(making.image(folder, take=902), out, overwrite=True)
    assert (out / "bidr-geo.qgz").read_bytes() == saved
    assert len(qgis(project=report.project)["layers"]) == 3


def test_looking_at_outputs_in_qgis_leaves_them_up_to_date(volume, out, qgis):
    outputs(volume, out)
    qgis(project=out / "bidr-geo.qgz", renders=[{"png": out.parent / "a.png", "size": [300, 200]}])
    shutil.rmtree(out / ".bidr-geo")
    assert {job.status for job in bidr_geo.convert(volume, out).jobs} == {"up_to_date"}


def test_each_body_gets_a_project_of_its_own(folder, out, qgis):
    making.image(folder)
    making.image(folder, on=making.grid(body=BODIES["RHEA"], radius_m=763_500), take=902)
    outputs(folder, out)
    for name, radius in (("bidr-geo.qgz", 2575000), ("bidr-geo-rhea.qgz", 763500)):
        project = qgis(project=out / name)
        assert len(project["layers"]) == 2
        assert all(f"+R={radius}" in each["proj"] for each in (project, *project["layers"]))
