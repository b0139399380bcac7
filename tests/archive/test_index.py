"""Building the index over HTTP, and keeping it."""

import os
import shutil

import pytest

import bidr_geo
from bidr_geo import BidrGeoWarning, InputError
from bidr_geo.archive.listings import s3_listing, web_listing
from bidr_geo.archive.sources import host_named
from tests.support.faulty_server import flip_a_byte, serving, spoil
from tests.support.reading import run

COARSE = "BIBQD49N071_D035_T00AS01_V03.ZIP"


def rows(server, **how):
    result = bidr_geo.search(archive=server.url, **how)
    return [(segment.flyby, segment.outline_from) for segment in result.segments]


def test_later_searches_make_no_request_until_a_refresh(server, mirror):
    shares = []
    assert rows(server, progress=lambda what, share: shares.append(share)) == [("TA", "image")]
    assert shares == [0.5, 1]
    assert [path[-36:] for path, _ in server.requests if "." in path] == [f"IDR/{COARSE}"]
    shutil.copytree(mirror / "CORADR_0045", server.folder / "CORADR_0045")
    server.requests.clear()
    assert rows(server) == [("TA", "image")] and server.requests == []
    assert rows(server, refresh=True) == rows(server) == [("TA", "image"), ("T3", "label")]


def test_an_interrupted_index_goes_on_where_it_stopped(server):
    def interrupt_at(limit):
        def progress(what, share):
            if share >= limit:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            rows(server, progress=progress)

    interrupt_at(0.5)
    interrupt_at(1)
    assert rows(server) == [("TA", "image")]
    paths = [path for path, _ in server.requests]
    assert len(paths) == len(set(paths))


def test_a_damaged_cache_is_built_again(server, cache):
    rows(server)
    for path in cache.rglob("*.json"):
        path.write_text(path.read_text().replace("35", "36"))
    assert rows(server) == [("TA", "image")] and len(server.requests_for(COARSE)) == 2


def test_a_cache_that_cannot_be_written_only_warns(server, cache):
    cache.write_text("A file is in the way.")
    with pytest.warns(BidrGeoWarning, match="Set BIDR_GEO_CACHE"):
        assert rows(server) == [("TA", "image")]


@pytest.mark.parametrize("fault", [spoil(status=500), spoil(body=b"<html>Maintenance</html>")])
def test_a_volume_that_fails_is_reported_and_not_cached_as_empty(server, fault):
    server.faults["BIDR/"] = [fault] * 5
    result = run("search", "--archive", server.url)
    assert result.exit_code == 1 and "so CORADR_0035 was not searched" in result.stderr
    assert rows(server) == [("TA", "image")]


def test_a_forbidden_volume_is_reported_at_every_search(server):
    server.faults["CORADR_0035/"] = [spoil(status=403)]
    errors = [bidr_geo.search(archive=server.url).errors for _ in range(2)]
    assert errors[0] == errors[1] and "403" in errors[0][0] and len(server.requests) == 2


def test_a_coarse_image_that_fails_falls_back_on_a_label(server):
    server.faults[COARSE] = [spoil(status=503)] * 5 + [flip_a_byte] * 2
    # The busy server is asked again, but the damaged file only after a refresh.
    for cause in ("503", "is damaged", "is damaged"):
        with pytest.warns(BidrGeoWarning, match=f"only a label's rectangle: .*{cause}"):
            assert rows(server) == [("TA", "label")]
    assert rows(server, refresh=True) == [("TA", "image")]


def test_a_segment_that_the_server_fails_to_give_is_an_error_not_a_miss(server):
    server.always = lambda reply: "." in reply.path and spoil(status=503)(reply)
    result = run("search", "--lat", 49, "--lon-west", 71, "--archive", server.url)
    assert result.exit_code == 1 and "so TA segment 1 has no outline" in result.stderr


def test_an_attached_label_serves_and_a_segment_without_any_is_named(server):
    folder = server.folder / "CORADR_0035/DATA/BIDR"
    for path in [*folder.glob("*.LBL"), folder / COARSE]:
        path.unlink()
    with pytest.warns(BidrGeoWarning, match="TA segment 1 has no outline, so it was not"):
        assert rows(server, lat=49, lon_west=71) == []
    shutil.unpack_archive(next(folder.glob("BIFQH*")), folder, "zip")
    next(folder.glob("BIFQH*.ZIP")).unlink()
    assert rows(server, lat=49, lon_west=71, refresh=True) == [("TA", "label")]


def test_offline_the_error_names_the_address_and_the_flag(own_mirror):
    with serving(own_mirror) as server:
        server.shutdown()
        # The port stays ours, and refuses connections. Windows can only close it.
        server.socket.close() if os.name == "nt" else server.socket.shutdown(2)
        result = run("search", "--archive", server.url)
    assert result.exit_code == 1 and "--archive" in result.stderr
    assert f"{server.url}: could not be reached (connection refused)" in result.stderr


def test_links_and_redirects_never_lead_out_of_the_archive(server, tmp_path):
    name = "BIBQH49N071_D035_T00AS02_V03.ZIP"
    with serving(tmp_path) as elsewhere:
        links = [elsewhere.url + name, elsewhere.url[5:] + name, f"/{name}", f"../{name}"]
        links += [f"..%2F..%2F{name}", f"x/../../{name}", f"..\\{name}", "?C=N;O=D", "//[", "a.sh"]
        links += [f"{elsewhere.url}CORADR_0001/", "../x/CORADR_0002/", "CORADR_0035/../"]
        extra = "".join(f'<a href="{link}">{name}</a>' for link in links).encode()
        server.always = lambda r: r.path.endswith("/") and spoil(body=r.body + extra)(r)
        assert rows(server) == [("TA", "image")]
        assert all(path == "/" or path.startswith("/CORADR_0035/") for path, _ in server.requests)
        server.faults["H49N071_D035_T00AS01_V03.ZIP"] = [
            spoil(status=302, headers={"Location": elsewhere.url + name})
        ]
        (error,) = bidr_geo.fetch(None, tmp_path / "out", archive=server.url).errors
        assert "redirects out of the archive" in error and elsewhere.requests == []


def test_the_proxy_variables_are_honoured(server, tmp_path, monkeypatch):
    with serving(tmp_path) as empty:
        monkeypatch.setenv("http_proxy", server.url)
        assert rows(empty) == [("TA", "image")] and empty.requests == []
        assert server.requests[0][0] == empty.url
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        with pytest.raises(InputError, match="holds no CORADR volume"):
            rows(empty, refresh=True)


def test_the_archives_names_give_the_published_addresses(monkeypatch):
    monkeypatch.delenv("AWS_ENDPOINT_URL", raising=False)
    monkeypatch.delenv("BIDR_GEO_ARCHIVE")
    usgs = "https://asc-pds-cassini.s3.us-west-2.amazonaws.com/RADAR/"
    assert host_named(None) == host_named("USGS") == host_named(usgs[:-1])
    assert host_named(None).url == usgs
    jpl = "https://planetarydata.jpl.nasa.gov/img/data/cassini/cassini_orbiter/"
    assert host_named("jpl").url == jpl


def test_sizes_are_read_as_listings_round_them():
    sizes = {"6.4M": (6710886, 104857), "160K": (163840, 1024), "523": (523, 0), "-": (None, 0)}
    for text, expected in sizes.items():
        page = f'Index of /a <a href="X.ZIP">X.ZIP</a> 03-Dec-2012 14:37  {text}  \n'.encode()
        (file,) = web_listing(page, "http://127.0.0.1/a/", "")
        assert (file.size, file.rounding) == expected


def test_an_s3_listing_that_is_cut_off_is_no_listing():
    page = b"<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>"
    assert s3_listing(page, "") is None and s3_listing(page[:-5], "") is None
    assert s3_listing(page.replace(b"true", b"false"), "") == ([], None)
