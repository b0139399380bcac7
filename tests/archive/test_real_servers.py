"""Apache in JPL's layout, and moto's S3 in the USGS's."""

import shutil
import time

import pytest
import requests

import bidr_geo
from bidr_geo import Selection
from bidr_geo.archive.connection import Client, in_threads
from bidr_geo.archive.download import Download
from bidr_geo.archive.layout import newest_segments, products_among
from bidr_geo.archive.sources import host_named
from tests.conftest import require
from tests.support import servers
from tests.support.mirror import real_names, usgs_keys, write_every_real_name


def rows(archive):
    result = bidr_geo.search(archive=archive)
    assert result.errors == []
    segments = [(s.flyby, s.version, s.kinds, s.ppd, s.outline) for s in result.segments]
    return segments, [file.product_id for file in result.tables]


def resumed(archive, original, folder):
    """Download a table as if a first attempt had been cut, and give the file's content."""
    client = Client("")
    source, _ = host_named(archive).volumes(client)
    (listed,) = (f for f in source.files(client, "CORADR_0035/")[0] if f.name == original.name)

    def cut(response):
        del client.chunks
        yield response.raw.read(1000)

    client.chunks = cut
    Download(source, listed, folder / original.name).run(client)
    client.close()
    return (folder / original.name).read_bytes()


def test_apache(mirror, tmp_path, out):
    require(servers.APACHE, "apache2")
    # Apache changes a file's ETag when it is a second old, which would stop it being resumed.
    time.sleep(1.5)
    with servers.apache(mirror, tmp_path) as address:
        jpl = address + servers.JPL_PATH
        assert '<table id="indexlist">' in requests.get(jpl).text
        assert rows(f"{address}/old/") == rows(mirror)
        selection = Selection(flybys="T8", kinds="B,STDR,SBDR")
        result = bidr_geo.fetch(None, out, archive=f"{address}/old", selection=selection)
        assert result.ok and all(f.url.startswith(f"{jpl}CORADR_0065_V03/") for f in result.files)
        table = mirror / "CORADR_0035/DATA/SBDR/SBDR_15_D035_V03.TAB"
        assert resumed(jpl, table, tmp_path) == table.read_bytes()
        # Apache rounds sizes in two of its styles, and gives none in the third.
        one_volume = Selection(flybys="TA", kinds="SBDR")
        for style in ("pre", "plain"):
            url = f"{address}/{style}/"
            plan = bidr_geo.fetch(None, out, archive=url, selection=one_volume, dry_run=True)
            assert plan.download_bytes == pytest.approx(table.stat().st_size, abs=1024)
    assert (
        f"{table.name} 206 {table.stat().st_size - 1000}\n" in (tmp_path / "requests").read_text()
    )
    jobs = bidr_geo.convert(out, tmp_path / "layers", dry_run=True).jobs
    assert [job.status for job in jobs] == ["planned"] * 4


def test_s3(mirror, tmp_path, out, monkeypatch):
    require(servers.MOTO, "moto_server")
    keys = usgs_keys(mirror)
    table = keys["RADAR/CORADR_0035/DATA/SBDR/SBDR_15_D035_V03.TAB"]
    keys["RADAR/CORADR_0035/DATA/BIDR/BIBQH49N071_D035_T00AS01_V03.IMG"] = table
    with servers.moto(keys_a_page=4) as address:
        bucket = f"{address}/asc-pds-cassini"
        servers.upload(bucket, keys)
        assert "<IsTruncated>true" in requests.get(f"{bucket}?list-type=2").text
        monkeypatch.setenv("AWS_ENDPOINT_URL", address)
        assert rows("s3://asc-pds-cassini/RADAR") == rows(f"{bucket}/RADAR/") == rows(mirror)
        for other_address in (bucket, "s3://asc-pds-cassini"):
            assert resumed(other_address, table, tmp_path) == table.read_bytes()
        result = bidr_geo.fetch(
            None, out, archive=f"{bucket}/RADAR", selection=Selection(flybys="TA")
        )
        # The cached listing no longer holds for a file that is replaced.
        (key,) = (key for key in keys if key.endswith(result.files[1].path.name))
        servers.upload(bucket, {key: table})
        keys[key] = table
        with pytest.warns(bidr_geo.BidrGeoWarning, match="differed from the archive's"):
            assert bidr_geo.fetch(None, out, archive=f"{bucket}/RADAR", overwrite=True).ok
    assert [file.path.suffix for file in result.files] == [".ZIP", ".LBL", ".TXT"]
    for file in result.files:
        assert file.path.read_bytes() == keys[file.url.removeprefix(f"{bucket}/")].read_bytes()


def test_every_real_name_is_listed_and_grouped(archive, readable_folder, tmp_path):
    require(servers.APACHE, "apache2")
    top = write_every_real_name(archive, readable_folder / "real", coarse_images=False)
    with servers.apache(top, tmp_path) as address:
        client = Client("")
        source, volumes = host_named(address + servers.JPL_PATH).volumes(client)
        _, segments = real_names(archive)
        with_images = sorted({volume + "/" for volume, _, _ in segments})
        listings = in_threads(client, lambda volume: source.files(client, volume), with_images)
        found = newest_segments(products_among(f for _, (files, _) in listings for f in files))
        client.close()
    shutil.rmtree(top)
    assert len(volumes) == 302 and len(found) == 165
    assert {frozenset(image.id.text for image in swath.images) for swath in found} == {
        frozenset(names) for _, _, names in segments
    }
