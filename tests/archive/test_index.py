"""Building the index over HTTP, and keeping it."""

import os
import shutil
from contextlib import suppress

import pytest

import bidr_geo
from bidr_geo import BidrGeoWarning, InputError, Selection
from bidr_geo.archive.connection import MovedError
from bidr_geo.archive.listings import s3_listing, web_listing
from bidr_geo.archive.sources import _moved_bucket_url, host_named
from tests.support import released
from tests.support.faulty_server import flip_a_byte, serving, spoil
from tests.support.mirror import usgs_keys, write_segment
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


@pytest.mark.parametrize(
    "fault", [spoil(status=500), spoil(body=b'<html>Maintenance. <a href="../">Back</a></html>')]
)
def test_a_volume_that_fails_is_reported_and_not_cached_as_empty(server, fault):
    server.faults["BIDR/"] = [fault] * 5
    result = run("search", "--archive", server.url)
    assert result.exit_code == 1 and "so CORADR_0035/DATA/BIDR was not searched" in result.stderr
    assert rows(server) == [("TA", "image")]


def test_a_forbidden_volume_is_reported_until_it_is_given(server):
    server.faults["CORADR_0035/"] = [spoil(status=403)] * 2
    errors = [bidr_geo.search(archive=server.url).errors for _ in range(3)]
    assert errors[0] == errors[1] and "403" in errors[0][0] and errors[2] == []


@pytest.fixture
def t8(server, mirror):
    """Ta, and T8 in its versions 2 and 3."""
    for version in ("V02", "V03"):
        shutil.copytree(mirror / f"CORADR_0065_{version}", server.folder / f"CORADR_0065_{version}")
    return server


def forbid(server, ending):
    server.always = lambda reply: reply.path.endswith(ending) and spoil(status=403)(reply)


def test_a_forbidden_folder_of_tables_costs_only_those(t8):
    forbid(t8, "V03/DATA/SBDR/")
    with pytest.warns(BidrGeoWarning, match="403 Forbidden, so CORADR_0065_V03/DATA/SBDR was not"):
        found = bidr_geo.search(archive=t8.url)
        assert [segment.version for segment in found.segments] == [3, 3, 3] and found.errors == []
        assert not any("SBDR_15_D065" in table.product_id for table in found.tables)
        ta = {"lat": 49, "lon_west": 71, "selection": Selection(kinds="SBDR")}
        assert bidr_geo.search(archive=t8.url, **ta).errors == []
    assert bidr_geo.search(archive=t8.url, selection=Selection(kinds="SBDR")).errors


def test_a_forbidden_folder_of_images_does_not_bring_back_an_older_version(t8):
    forbid(t8, "V03/DATA/BIDR/")
    found = bidr_geo.search(archive=t8.url)
    assert [segment.flyby for segment in found.segments] == ["TA"] and "403" in found.errors[0]
    with pytest.warns(BidrGeoWarning, match="403"):
        assert bidr_geo.search(archive=t8.url, selection=Selection(flybys="TA")).errors == []
    forbid(t8, "nothing")
    assert [segment.version for segment in bidr_geo.search(archive=t8.url).segments] == [3, 3, 3]


def test_a_forbidden_folder_withholds_no_old_version_in_another_volume(t8):
    write_segment(t8.folder / "CORADR_0045", ["BIBQD22N068_D045_T003S01_V02"])
    forbid(t8, "V03/DATA/BIDR/")
    assert [segment.flyby for segment in bidr_geo.search(archive=t8.url).segments] == ["TA", "T3"]


def test_an_outline_is_read_again_when_its_image_has_changed(own_mirror):
    def covering(lat):
        return len(bidr_geo.search(archive=own_mirror, lat=lat, lon_west=71).segments)

    assert (covering(49), covering(57)) == (1, 0)
    write_segment(own_mirror / "CORADR_0035", [COARSE.removesuffix(".ZIP")], shift=8)
    assert (covering(49), covering(57)) == (0, 1)


def test_offline_what_was_read_in_part_still_serves(own_mirror):
    with serving(own_mirror) as server:
        forbid(server, ("DATA/SBDR/", COARSE))
        with pytest.warns(BidrGeoWarning):
            assert rows(server) == [("TA", "label")]
    with pytest.warns(BidrGeoWarning):
        assert rows(server) == [("TA", "label")]


@pytest.mark.parametrize("refused", ["CORADR_0035/", COARSE])
def test_a_refusal_that_a_release_cached_is_asked_again(server, refused):
    forbid(server, refused)
    with suppress(AssertionError):  # It exits 1 for a volume.
        released.run("search", "--archive", server.url, commit=released.SECOND)
    assert server.requests_for(refused)
    forbid(server, "nothing")
    assert rows(server) == [("TA", "image")]


@pytest.mark.parametrize("page", ["/", "DATA/BIDR/"])
def test_a_listing_that_is_cut_short_is_asked_again(server, mirror, page):
    shutil.copytree(mirror / "CORADR_0065_V03", server.folder / "CORADR_0065_V03")
    cuts = []

    def cut(reply):
        if (reply.path == page or (page != "/" and reply.path.endswith(page))) and len(cuts) < 2:
            cuts.append(reply.path)
            reply.headers["Content-Length"], reply.cut_at = None, reply.body.rindex(b"<a ")

    server.always = cut
    found = bidr_geo.search(archive=server.url)
    assert len(cuts) == 2 and len(found.segments) == 3
    assert [len(s.files) for s in found.segments] == [
        len(s.files) for s in bidr_geo.search(archive=server.folder).segments
    ]


def test_a_coarse_image_that_fails_falls_back_on_a_label_until_it_comes(server):
    server.faults[COARSE] = [spoil(status=503)] * 5 + [flip_a_byte] * 2 + [spoil(status=403)]
    for cause in ("503", "is damaged", "403"):
        with pytest.warns(BidrGeoWarning, match=f"only a label's rectangle: .*{cause}"):
            assert rows(server) == [("TA", "label")]
    assert rows(server) == [("TA", "image")]


@pytest.mark.parametrize("status", [403, 503])
def test_a_segment_that_the_server_fails_to_give_is_an_error_not_a_miss(server, status):
    server.always = lambda reply: "." in reply.path and spoil(status=status)(reply)
    result = run("search", "--lat", 49, "--lon-west", 71, "--archive", server.url)
    assert result.exit_code == 1 and "so TA segment 1 has no outline" in result.stderr
    forbid(server, "nothing")
    assert rows(server, lat=49, lon_west=71) == [("TA", "image")]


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
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:9000")
    monkeypatch.delenv("BIDR_GEO_ARCHIVE")
    usgs = "https://asc-pds-cassini.s3.us-west-2.amazonaws.com/RADAR/"
    assert host_named(None) == host_named("USGS") == host_named(usgs[:-1])
    assert host_named(None).url == usgs
    assert host_named("s3://mine/RADAR").url == "http://127.0.0.1:9000/mine/RADAR/"
    jpl = "https://planetarydata.jpl.nasa.gov/img/data/cassini/cassini_orbiter/"
    assert host_named("jpl").url == jpl


def test_sizes_are_read_as_listings_round_them():
    sizes = {"6.4M": (6710886, 104857), "160K": (163840, 1024), "523": (523, 0), "-": (None, 0)}
    sizes |= {"6.4 MiB": sizes["6.4M"], "160KiB": sizes["160K"], "523 B": (523, 0)}
    sizes |= {"421 236": (421236, 0), "1,421,236": (1421236, 0)}
    sizes |= {"1.25 KiB": (1280, 10), "100 kB": (102400, 1024 + 2400), "6.4": (None, 0)}
    for text, expected in sizes.items():
        page = f'Index of /a <a href="X.ZIP">X.ZIP</a> 03-Dec-2012 14:37  {text}  \n'.encode()
        (file,) = web_listing(page, "http://127.0.0.1/a/", "")
        assert (file.size, file.rounding) == expected


def test_an_s3_listing_that_is_cut_off_is_no_listing():
    page = b"<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>"
    assert s3_listing(page, "") is None and s3_listing(page[:-5], "") is None
    assert s3_listing(page.replace(b"true", b"false"), "") == ([], None)


def as_bucket(server, name):
    """Have the server answer as S3 does for its volumes, at /name/RADAR/."""
    keys = usgs_keys(server.folder)

    def answer(reply):
        key = reply.path.removeprefix(f"/{name}/")
        items = [f"<Key>{k}</Key><Size>{path.stat().st_size}</Size>" for k, path in keys.items()]
        listing = "".join(f"<Contents>{item}</Contents>" for item in items)
        listing += "<CommonPrefixes><Prefix>RADAR/CORADR_0035/</Prefix></CommonPrefixes>"
        page = f"<ListBucketResult>{listing}</ListBucketResult>".encode()
        reply.status, reply.body = 200, keys[key].read_bytes() if key else page

    server.always = answer


@pytest.mark.parametrize("status", [301, 307])
def test_a_bucket_in_another_region_is_followed(server, tmp_path, monkeypatch, status):
    as_bucket(server, "mine")
    host = server.url.split("/")[2]
    body = f"<Error><Code>PermanentRedirect</Code><Endpoint>{host}</Endpoint></Error>".encode()
    headers = {"Location": f"{server.url}mine/?list-type=2"} if status == 307 else {}
    with serving(tmp_path) as first:
        first.always = spoil(status=status, headers=headers, body=body)
        monkeypatch.setenv("AWS_ENDPOINT_URL", first.url)
        result = bidr_geo.fetch(None, tmp_path / "out", archive="s3://mine/RADAR")
    assert result.ok and result.files[0].url.startswith(f"{server.url}mine/RADAR/CORADR_0035/")
    assert len(first.requests) == 1


@pytest.mark.parametrize(
    "answer",
    [
        {"region": "eu-west-1"},
        {"endpoint": "a.b.s3.eu-west-1.amazonaws.com"},
        {"location": "https://a.b.s3.eu-west-1.amazonaws.com/?list-type=2&prefix=RADAR%2F"},
    ],
)
def test_amazons_ways_of_naming_the_region(answer):
    moved = MovedError("", "", "")
    vars(moved).update(answer)
    address = _moved_bucket_url("https://a.b.s3.amazonaws.com/", moved)
    assert address == "https://a.b.s3.eu-west-1.amazonaws.com/"


@pytest.mark.parametrize(("new_keys", "most_requests"), [(False, 25), (True, 500)])
def test_s3_pages_without_end_are_given_up(server, monkeypatch, new_keys, most_requests):
    def endless(reply):
        count = len(server.requests)
        key = f"<Contents><Key>RADAR/{count * new_keys}</Key><Size>1</Size></Contents>"
        token = f"<NextContinuationToken>{count}</NextContinuationToken>"
        reply.status, reply.body = (
            200,
            f"<ListBucketResult>{key}{token}</ListBucketResult>".encode(),
        )

    server.always = endless
    monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
    with pytest.raises(InputError, match="goes on without end"):
        bidr_geo.search(archive="s3://mine/RADAR")
    assert len(server.requests) <= most_requests
