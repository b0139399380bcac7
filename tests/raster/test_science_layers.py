"""Units, the incidence correction, stacks, and backplanes from bursts."""

import shutil

import numpy as np
import pytest

import bidr_geo
from bidr_geo import OptionError, RasterOptions, Selection
from bidr_geo.products.bidr.incidence import IncidenceModel, model_of
from bidr_geo.projection.bodies import BODIES
from tests.support import making, spec
from tests.support.reading import converted, outputs, raster, run

pytestmark = pytest.mark.usefixtures("images_only")


def plane(volume, kind):
    return next((volume / "DATA" / "BIDR").glob(f"BI{kind}*.LBL"))


def test_dark_ground_goes_to_the_floor_in_db_and_not_to_nodata(folder, out):
    values = np.resize([0.1, 0, -0.02, np.nan], (160, 48))
    image = converted(making.image(folder, values), out, units="db", dst_crs="native")
    assert image.values[0, :4] == pytest.approx([-10, -60, -60, np.nan], nan_ok=True)
    assert (image.names, image.units) == (("sigma0_db",), ("dB",))


def test_bytes_become_linear_power(folder, out):
    image = converted(making.image(folder, 0.1, kind="B"), out, units="linear")
    assert np.nanmin(image.values) == np.nanmax(image.values) == pytest.approx(0.1)
    assert image.names == ("sigma0",)


def test_units_leave_other_planes_alone(folder, out):
    assert np.nanmax(converted(making.image(folder, 30, kind="E"), out, units="db").values) == 30


def test_the_model_is_one_at_32_degrees_and_has_the_real_labels_constants(archive):
    assert bidr_geo.incidence_factor(32) == pytest.approx(1, abs=1e-3)
    assert bidr_geo.incidence_factor([0])[0] == pytest.approx(0.2907 / (2.8126 + 0.5824 + 0.3767))
    assert model_of(bidr_geo.open(archive / "BIFQI22N068_D045_T003S01_V02.LBL")) == IncidenceModel()


def test_other_constants_in_a_labels_note_are_used(archive, folder):
    label = shutil.copy(archive / "BIFQI22N068_D045_T003S01_V02.LBL", folder / "changed.LBL")
    making.rewrite(label, lambda text: text.replace(b"0.3767", b"0.4000"))
    assert model_of(bidr_geo.open(label)).diffuse_gain == 0.4


@pytest.mark.parametrize(("source", "way", "target"), [("S", "apply", "F"), ("F", "remove", "S")])
@pytest.mark.parametrize("res", [None, "2ppd"])
def test_s_and_f_turn_into_each_other(pristine_volume, tmp_path, source, way, target, res):
    made = converted(
        plane(pristine_volume, source), tmp_path / "a", incidence_correction=way, res=res
    )
    wanted = converted(plane(pristine_volume, target), tmp_path / "b", res=res)
    assert np.allclose(made.values, wanted.values, 1e-4, 1e-7, equal_nan=True)
    assert made.names == wanted.names


def test_an_incidence_plane_of_another_resolution_serves(folder, out):
    path = making.image(folder, 0.5, kind="S")
    making.image(folder, 20, making.grid(ppd=4, rows=80, cols=24), kind="E")
    values = converted(path, out, incidence_correction="apply").values
    assert np.nanmedian(values) == pytest.approx(0.5 * bidr_geo.incidence_factor(20))


def test_a_missing_incidence_plane_is_named(folder, out):
    path = making.image(folder, kind="S")
    result = run("convert", path, "-o", out, "--incidence-correction", "apply")
    assert result.exit_code == 1
    assert f"BIE{path.stem[3:]}" in result.stderr


def test_a_corrected_plane_is_not_corrected_twice(folder, out):
    with pytest.warns(bidr_geo.BidrGeoWarning, match="already corrected"):
        image = converted(making.image(folder, 0.5), out, incidence_correction="apply")
    assert np.nanmax(image.values) == 0.5


def test_bodies_without_a_known_model_are_refused(folder, out):
    on = making.grid(body=BODIES["RHEA"], radius_m=763_500)
    paths = [making.image(folder, 20, on, kind=kind) for kind in "SE"]
    result = run("convert", paths[0], "-o", out, "--incidence-correction", "apply")
    assert (result.exit_code, "model is unknown" in result.stderr) == (1, True)
    with pytest.raises(OptionError, match="Rhea"):
        bidr_geo.incidence_factor(20, target="RHEA")


def test_a_stack_has_the_named_bands_of_the_separate_files(pristine_volume, tmp_path):
    chosen = Selection(kinds="F,B,E,M")
    apart = outputs(pristine_volume, tmp_path / "a", selection=chosen)
    (stack,) = outputs(
        pristine_volume, tmp_path / "b", selection=chosen, raster=RasterOptions(stack=True)
    )
    assert raster(stack).names == ("sigma0", "sigma0_db", "incidence_deg", "beam_mask")
    for band, path in enumerate(apart, 1):
        assert np.allclose(
            raster(stack, band).values, raster(path).values, 1e-5, 1e-5, equal_nan=True
        )


@pytest.mark.parametrize("has_beams", [True, False])
def test_derived_planes_come_from_the_nearest_sar_burst(volume, out, has_beams):
    masks = bidr_geo.open(plane(volume, "M")).read().filled(0).astype(int)
    for path in [] if has_beams else list(volume.rglob("BIM*")):
        path.unlink()
    columns = {
        "time": "TIME_FROM_CLOSEST_APPROACH",
        "azimuth": "ACT_AZIMUTH_ANGLE",
        "polarization": "ACT_POL_ANGLE",
        "range_res": "SAR_RANGE_RES",
        "azimuth_res": "SAR_AZIMUTH_RES",
    }
    options = RasterOptions(derive=list(columns), dst_crs="native")
    _, *derived = outputs(plane(volume, "F"), out, raster=options)
    table = bidr_geo.open(next(volume.rglob("SBDR*.TAB"))).read()
    sar = table[table["RADAR_MODE"] == 3]
    ground = spec.xyz(*spec.SpecLabel(plane(volume, "F")).centres())[masks > 0]
    nearness = (
        ground
        @ spec.xyz(-sar["ACT_CENTROID_LON"].astype(float), sar["ACT_CENTROID_LAT"].astype(float)).T
    )
    if has_beams:
        nearness[masks[masks > 0][:, None] >> (sar["BEAM_NUMBER"] - 1) & 1 == 0] = -1
    for path, (name, column) in zip(derived, columns.items(), strict=True):
        values = raster(path).values
        assert path.stem.endswith(name)
        assert np.array_equal(np.isfinite(values), masks > 0)
        assert (
            np.mean(values[masks > 0] == sar[column][nearness.argmax(axis=1)].astype("f4")) > 0.9999
        )


@pytest.mark.parametrize("stack", [False, True])
def test_any_numeric_column_is_derived_without_losing_a_digit(folder, out, stack):
    table = making.records()
    making.bursts(folder, table)
    names = ["burst_id", "t_et", "act_incidence_angle"]
    options = RasterOptions(derive=names, stack=stack, co={"BLOCKSIZE": 64})
    paths = outputs(making.image(folder), out, raster=options)
    bands = [raster(paths[0], n) for n in (2, 3, 4)] if stack else [raster(p) for p in paths[1:]]
    ids, times, angles = (band.values[np.isfinite(band.values)] for band in bands)
    nearest = np.searchsorted(table["BURST_ID"], ids)
    assert len(set(nearest)) > 20
    assert np.array_equal(ids, table["BURST_ID"][nearest])
    assert np.array_equal(times, table["T_ET"][nearest])
    assert np.array_equal(angles, table["ACT_INCIDENCE_ANGLE"][nearest])
    coarse = raster(bands[1].path, 3 if stack else 1, overview_level=0).values
    assert np.isin(coarse[np.isfinite(coarse)], table["T_ET"]).all()


def test_derived_planes_use_only_the_segments_time_span(volume, out):
    label = making.relabel(plane(volume, "F"), STOP_TIME="2005-046T07:00:00.000")
    _, times = outputs(label, out, raster=RasterOptions(derive="time"))
    assert -450 <= np.nanmin(raster(times).values) < np.nanmax(raster(times).values) <= 1


def test_deriving_without_bursts_names_the_file_and_still_converts_the_image(folder, out):
    path = making.image(folder)
    result = run("convert", path, "-o", out, "--derive", "azimuth")
    assert (result.exit_code, "SBDR_yy_D901" in result.stderr) == (1, True)
    assert (out / f"{path.stem}.tif").exists()


@pytest.mark.parametrize("has_resolutions", [True, False])
def test_an_image_made_of_scatterometer_bursts_gets_its_geometry(folder, tmp_path, has_resolutions):
    image, table = making.image(folder), making.records()
    options = RasterOptions(derive="time,range_res" if has_resolutions else "time")
    making.bursts(folder, table)
    usual = outputs(image, tmp_path / "a", raster=options)
    table["RADAR_MODE"][table["RADAR_MODE"] == 3] = 0
    table["SAR_RANGE_RES"] *= has_resolutions
    making.bursts(folder, table)
    for one, other in zip(usual, outputs(image, tmp_path / "b", raster=options), strict=True):
        assert np.array_equal(raster(one).values, raster(other).values, equal_nan=True)
    assert bidr_geo.geometry_index(image, tmp_path / "c").errors == []


def test_a_burst_with_a_downlink_error_is_no_pixels_nearest(folder, out):
    table = making.records()
    table["ENGINEER_LEVEL_QUAL_FLAG"][table["TIME_FROM_CLOSEST_APPROACH"] > 0] = 1 << 5
    making.bursts(folder, table)
    _, times = outputs(making.image(folder), out, raster=RasterOptions(derive="time"))
    assert np.nanmax(raster(times).values) <= 0
