import hashlib
import json
import os
import shutil
import subprocess
import threading
import time
from email.utils import formatdate
from types import SimpleNamespace

import pytest

import bidr_geo
from bidr_geo import BidrGeoWarning, OutputError, Selection
from bidr_geo.archive import connection
from tests.support import released
from tests.support.faulty_server import flip_a_byte, spoil
from tests.support.mirror import write_tables
from tests.support.reading import COMMAND, run

ZIP = "CORADR_0035/DATA/BIDR/BIBQH49N071_D035_T00AS01_V03.ZIP"
TAB = "CORADR_0035/DATA/SBDR/SBDR_15_D035_V03.TAB"
ERROR_PAGE = b"\n<!DOCTYPE html><html><body>Try later</body></html>"


@pytest.fixture
def server(server):
    """Without the coarse image, whose outline these tests do not need, indexing is quicker."""
    for path in server.folder.rglob("BIBQD*"):
        path.unlink()
    return server


def fetch(server, out, kinds="B,SBDR", **how):
    return bidr_geo.fetch(None, out, archive=server.url, selection=Selection(kinds=kinds), **how)


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def is_whole_copy(out, server):
    copied = files_in(out)
    return len(copied) == 5 and copied.items() <= files_in(server.folder).items()


def ranges(server, path):
    return [headers["Range"] for headers in server.requests_for(path)]


def test_the_default_is_kind_b_at_128_or_the_finest_below(mirror, out):
    def planned(**limits):
        selection = Selection(flybys="TA,T8", **limits)
        plan = bidr_geo.fetch(None, out, archive=mirror, selection=selection, dry_run=True)
        return [file.path.name[:5] for file in plan.files if file.path.suffix == ".ZIP"]

    assert planned() == ["BIBQH", "BIBQH", "BIBQG"]
    assert planned(kinds="F") == ["BIFQH", "BIFQH", "BIFQG"]
    with pytest.warns(
        BidrGeoWarning, match="no kind B at 256 px/deg for T8 segment 1, T8 segment 3"
    ):
        assert planned(ppd=256) == ["BIBQI"]
    assert not out.exists()


def test_the_command_states_the_total_and_brings_labels_and_formats(server, out):
    arguments = "--lat", 22, "--lon-west", 71, "--archive", server.url, "-o", out
    nothing = run("fetch", *arguments)
    assert nothing.exit_code == 1 and "from its edge: TA segment 1 at" in nothing.stderr
    result = run("fetch", *arguments, "--lat", 49, "--kind", "F,E,LBDR")
    total = sum(map(len, files_in(out).values()))
    assert result.stdout.startswith(
        f"To download from {server.url}: 11 files, {total / 1e3:.3g} kB"
    )
    assert {"LBDR.FMT", "SBDR.FMT"} <= {path.name for path in out.rglob("*")}
    assert files_in(out).items() <= files_in(server.folder).items()
    server.requests.clear()
    again = json.loads(run("fetch", *arguments, "--lat", 49, "--kind", "F,E", "--json").stdout)
    assert [file["status"] for file in again["files"]] == ["up_to_date"] * 5
    assert again["download_bytes"] == 0 and server.requests == []


def test_more_than_2_gb_needs_yes_and_room(server, out, monkeypatch):
    size = str((server.folder / TAB).stat().st_size).encode()
    server.faults["SBDR/"] = [lambda r: spoil(body=r.body.replace(size, b"1.9G"))(r)]
    result = run("fetch", "--kind", "SBDR", "--archive", server.url, "-o", out)
    assert result.exit_code == 2 and "2.04 GB to download. Pass --yes" in result.stderr
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**9))
    with pytest.raises(OutputError, match=r"has 1,000\.0 MB of free space"):
        fetch(server, out, yes=True)
    assert not out.exists()
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**10))
    assert fetch(server, out, yes=True).ok


def test_no_more_than_four_connections_are_made(server, out):
    four_at_once = threading.Barrier(4, timeout=30)
    server.faults[".ZIP"] = [lambda reply: four_at_once.wait()] * 4
    assert fetch(server, out, "F,E,B,LBDR").ok
    assert len(server.connections) == 4 and not four_at_once.broken


def test_a_product_is_passed_on_while_another_still_downloads(server, out):
    passed_on = threading.Event()
    server.faults[TAB] = [lambda reply: passed_on.wait(30)]
    seen = []

    def on_product(label):
        seen.append((label.name[:4], (out / ZIP).exists(), (out / TAB).exists()))
        passed_on.set()

    fetch(server, out, on_product=on_product)
    assert seen == [("BIBQ", True, False), ("SBDR", True, True)]


def test_cuts_and_stalls_are_resumed_for_as_long_as_they_bring_progress(server, out, monkeypatch):
    fetch(server, out, dry_run=True)
    server.faults[TAB] = [spoil(cut_at=100)] * 7
    assert fetch(server, out).ok and is_whole_copy(out, server)
    assert ranges(server, TAB) == [None] + [f"bytes={n}00-" for n in range(1, 8)]
    (out / ZIP).unlink()
    monkeypatch.setattr(connection, "SILENCE_SECONDS", 0.5)
    server.faults[ZIP] = [spoil(stall_at=50)]
    assert fetch(server, out).ok and ranges(server, ZIP)[-1] == "bytes=50-"


def left_unfinished(server, out):
    server.faults[TAB] = [spoil(cut_at=5000)] + [spoil(status=503)] * 4
    (error,) = fetch(server, out).errors
    assert "503" in error and not (out / TAB).exists() and (out / ZIP).exists()
    server.requests.clear()


def test_a_rerun_resumes_and_an_error_page_does_not_undo_that(server, out):
    left_unfinished(server, out)
    server.faults[TAB] = [spoil(status=200, headers={}, body=ERROR_PAGE)]
    result = fetch(server, out)
    assert result.download_bytes == (out / TAB).stat().st_size - 5000
    assert ranges(server, TAB) == ["bytes=5000-"] * 2 and is_whole_copy(out, server)


@pytest.mark.parametrize("ignored", ["nothing", "Range", "If-Range", "ETag"])
@pytest.mark.parametrize("length", [None, 4000])
def test_parts_of_two_different_files_are_never_joined(server, out, ignored, length):
    server.honours_range, server.honours_if_range = ignored != "Range", ignored != "If-Range"
    if ignored == "ETag":
        server.etag = lambda content: None
    left_unfinished(server, out)
    (server.folder / TAB).write_bytes((server.folder / TAB).read_bytes()[::-1][:length])
    assert fetch(server, out).ok and is_whole_copy(out, server)
    assert {file.status for file in fetch(server, out).files} == {"up_to_date"}


def test_a_range_that_starts_elsewhere_is_not_appended(server, out):
    left_unfinished(server, out)
    size = (server.folder / TAB).stat().st_size

    def from_the_start(reply):
        reply.headers["Content-Range"] = f"bytes 0-{size - 5001}/{size}"
        reply.body = (server.folder / TAB).read_bytes()[:-5000]

    server.faults[TAB] = [from_the_start]
    assert fetch(server, out).ok and is_whole_copy(out, server)


@pytest.mark.parametrize(
    ("path", "fault", "message"),
    [
        (ZIP, flip_a_byte, "ZIP is corrupt"),
        (TAB, flip_a_byte, "has MD5"),
        (TAB, spoil(body=b"Service unavailable"), "has 19 bytes, but the archive lists"),
        (TAB, spoil(headers={"Content-Length": None}, cut_at=900), "has 900 bytes"),
        (TAB, spoil(body=ERROR_PAGE), "sent a web page"),
        (ZIP, spoil(status=404), "404 Not Found"),
    ],
)
def test_a_wrong_file_is_never_kept_and_does_not_stop_the_rest(server, out, path, fault, message):
    if message == "has MD5":
        server.etag = lambda content: f'"{hashlib.md5(content).hexdigest()}"'
        server.always = lambda reply: reply.headers.update({"x-amz-request-id": "1"})
    server.faults[path] = [fault] * 9
    labels = []
    (error,) = fetch(server, out, on_product=labels.append).errors
    assert error.startswith(server.url + path) and message in error
    assert len(files_in(out)) == 4 and path not in files_in(out) and len(labels) == 1


def test_wrong_bytes_once_are_fetched_again_and_a_multipart_etag_is_no_md5(server, out):
    server.etag = lambda content: f'"{"0" * 32}-2"'
    server.faults[ZIP] = [flip_a_byte]
    assert fetch(server, out).ok and is_whole_copy(out, server)


@pytest.mark.filterwarnings("ignore:.*AAREADME")
def test_retry_after_is_honoured(server, out):
    times = []

    def busy(reply):
        times.append(time.monotonic())
        reply.status, reply.headers = 503, {"Retry-After": "1"}

    server.faults[TAB] = [busy, lambda reply: times.append(time.monotonic())]
    assert fetch(server, out).ok and times[1] - times[0] >= 1
    later = formatdate(time.time() + 3600, usegmt=True)
    server.faults[TAB] = [spoil(status=429, headers={"Retry-After": later})]
    assert "a pause of 60 minutes" in fetch(server, out, overwrite=True).errors[-1]


def test_a_file_on_disk_that_is_not_the_archives_is_replaced_but_kept(server, out):
    fetch(server, out)
    (out / TAB).write_bytes(b"Mine")
    with pytest.warns(BidrGeoWarning, match="has 4 bytes.* The old file is now"):
        assert fetch(server, out).ok
    (kept,) = (out / TAB).parent.glob(".*")
    assert kept.read_bytes() == b"Mine"
    kept.unlink()
    assert is_whole_copy(out, server)
    damaged = SimpleNamespace(body=(out / ZIP).read_bytes())
    flip_a_byte(damaged)
    (out / ZIP).write_bytes(damaged.body)
    with pytest.warns(BidrGeoWarning, match="ZIP is corrupt"):
        fetch(server, out, refresh=True)
    assert (out / ZIP).read_bytes() == (server.folder / ZIP).read_bytes()


def test_a_label_without_its_data_is_an_error(own_mirror, out):
    (own_mirror / ZIP).unlink()
    (error,) = bidr_geo.fetch(None, out, archive=own_mirror, selection=Selection(ppd=128)).errors
    assert "has this label but not its data" in error


def test_overwrite_keeps_an_edited_download_and_no_other(server, out):
    fetch(server, out)
    edited = (out / TAB).read_bytes().replace(b"PDS3", b"MINE")
    (out / TAB).write_bytes(edited)
    with pytest.warns(BidrGeoWarning, match="differed from the archive's. The old") as said:
        assert fetch(server, out, overwrite=True).ok
    (kept,) = out.rglob(".*")
    assert kept.read_bytes() == edited and len(said) == 1
    assert (out / TAB).read_bytes() == (server.folder / TAB).read_bytes()


def test_without_a_validator_even_a_zip_starts_again(server, out):
    server.etag, server.faults[ZIP] = lambda content: None, [spoil(cut_at=50)]
    assert fetch(server, out).ok and ranges(server, ZIP) == [None, None]


def test_a_range_that_was_not_asked_for_is_not_appended(server, out):
    old = (server.folder / TAB).read_bytes()

    def rest_of_another_file(reply):
        reply.status, reply.body = 206, old[:4999:-1]
        reply.headers["Content-Range"] = f"bytes 5000-{len(old) - 1}/{len(old)}"

    server.etag = lambda content: None
    server.faults[TAB] = [spoil(cut_at=5000), rest_of_another_file]
    assert fetch(server, out).ok and is_whole_copy(out, server)


def test_a_hexadecimal_etag_of_another_server_is_no_md5(server, out):
    server.etag = lambda content: f'"{hashlib.sha256(content).hexdigest()[:32]}"'
    assert fetch(server, out).ok and is_whole_copy(out, server)


def test_two_runs_with_different_caches_take_turns(server, out, tmp_path):
    is_downloading, is_waiting = threading.Event(), threading.Event()
    server.faults[TAB] = [lambda reply: (is_downloading.set(), is_waiting.wait(60))]
    command = [*COMMAND, "fetch", "--kind", "B,SBDR", "--archive", server.url, "-o", out, "-q"]
    elsewhere = os.environ | {"BIDR_GEO_CACHE": str(tmp_path / "other cache")}
    with subprocess.Popen(command, env=elsewhere) as first:
        assert is_downloading.wait(60)
        second = fetch(server, out, progress=lambda what, _: "waiting" in what and is_waiting.set())
        has_waited = is_waiting.is_set()
        is_waiting.set()
    assert first.returncode == 0 and has_waited and is_whole_copy(out, server)
    assert {file.status for file in second.files} == {"up_to_date"}


def test_a_volumes_notes_come_with_its_data_and_may_fail(server, out):
    (server.folder / "CORADR_0035/errata.txt").write_text("Item 5.")
    server.faults["AAREADME.TXT"] = [spoil(status=403)]
    with pytest.warns(BidrGeoWarning, match="AAREADME.TXT: the server answered 403"):
        assert fetch(server, out).ok
    assert (out / "CORADR_0035/ERRATA.TXT").read_text() == "Item 5."
    report = bidr_geo.convert(out, out.with_name("layers"), dry_run=True)
    assert (len(report.jobs), report.errors) == (2, [])


def test_the_cache_of_a_release_serves_and_learns_what_that_left_out(server, out):
    write_tables(server.folder / "CORADR_0003", "SBDR_02_003_V01")
    released.run("fetch", "--archive", server.url, "-o", out, commit=released.SECOND)
    server.requests.clear()
    assert [file.status for file in fetch(server, out, "B").files] == ["up_to_date"] * 2
    assert all(path.startswith("/CORADR_0003/") for path, _ in server.requests)
    result = fetch(server, out, "SBDR")
    assert result.ok and (out / "CORADR_0035/AAREADME.TXT").is_file()
    assert "SBDR_02_003_V01" in {file.product_id for file in result.files}
    jobs = bidr_geo.convert(out / "CORADR_0003", out.with_name("layers"), jobs=1).jobs
    assert [(job.product_id, job.status) for job in jobs] == [("SBDR_02_003_V01", "converted")]


def test_a_file_on_disk_that_is_too_long_is_not_up_to_date(server, out):
    fetch(server, out)
    whole = (out / TAB).read_bytes()
    (out / TAB).write_bytes(whole + b"!")
    with pytest.warns(BidrGeoWarning, match=f"has {len(whole) + 1} bytes, but the archive lists"):
        assert fetch(server, out).ok and (out / TAB).read_bytes() == whole
