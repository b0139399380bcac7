"""However a download is packed, it gives the same products and leaves nothing behind."""

import gzip
import io
import lzma
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile

import numpy as np
import pytest

import bidr_geo
from bidr_geo import limits
from bidr_geo.inputs.resolve import resolve_inputs, resolve_product
from bidr_geo.products.reader import open_reader
from tests.support import making
from tests.support.reading import Layer, content, outputs, run, snapshot


@pytest.fixture(autouse=True)
def scratch(tmp_path_factory, monkeypatch):
    """The system's temporary folder, which each test must leave empty."""
    folder = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    assert not list(folder.glob(".bidr-geo*"))


@pytest.fixture(scope="module")
def files(pristine_volume, tmp_path_factory):
    """A zipped image and a CSV with their labels, an unzipped image, and a burst table."""
    folder = tmp_path_factory.mktemp("files")
    making.image(folder, packing="zipped")
    making.image(folder, kind="B", packing="unzipped")
    making.bursts(folder)
    for path in (pristine_volume / "DATA/STDR").iterdir():
        shutil.copy(path, folder)
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return stream.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return stream.getvalue()


def under(prefix, files):
    return {prefix + name: data for name, data in files.items()}


def each(files, suffixes, added, change=bytes):
    changed = {n + added: change(d) for n, d in files.items() if n.endswith(suffixes)}
    return changed | {n: d for n, d in files.items() if not n.endswith(suffixes)}


def write(folder, files):
    folder.mkdir(exist_ok=True)
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return [folder / name for name in files]


def products(inputs):
    """Each product's values by its id."""
    with resolve_inputs(inputs) as resolved:
        assert not resolved.failures
        return {ref.id.text: open_reader(ref).read().tobytes() for ref in resolved.products}


@pytest.fixture(scope="module")
def plain(files, tmp_path_factory):
    found = products(write(tmp_path_factory.mktemp("plain"), files))
    assert len(found) == 4
    return found


DATA = (".IMG", ".TAB", ".CSV")
WAYS = {
    "tar": lambda f: {"all.tar": tarred(under("./CORADR/DATA/", f))},
    "tar.gz": lambda f: {"all.tar.gz": gzip.compress(tarred(f))},
    "tgz": lambda f: {"all.TGZ": gzip.compress(tarred(f))},
    "ZIP of a folder": lambda f: {"all.zip": zipped(under("My data\\", f))},
    "ZIP of ZIPs": lambda f: {
        "all.zip": zipped({f"{n}.zip": zipped({n: d}) for n, d in f.items() if n[-4:] != ".LBL"})
    },
    "ZIP of a tar": lambda f: {"all.zip": zipped({"inner.tar.gz": gzip.compress(tarred(f))})},
    "data gzipped": lambda f: each(f, DATA, ".gz", gzip.compress),
    "everything gzipped": lambda f: each(f, ("",), ".gz", gzip.compress),
    "gzipped under the same name": lambda f: each(f, DATA, "", gzip.compress),
    "gzipped in two parts": lambda f: each(
        f, DATA, ".gz", lambda d: gzip.compress(d[:999]) + gzip.compress(d[999:])
    ),
    "txt added": lambda f: each(f, (*DATA, ".LBL"), ".txt"),
}


@pytest.mark.parametrize("way", WAYS)
def test_same_products_named_or_in_a_folder(folder, files, plain, way):
    paths = write(folder, WAYS[way](files))
    before = snapshot(folder)
    assert products(folder) == plain
    assert products(paths) == plain
    assert snapshot(folder) == before


def test_workers_convert_a_tar_and_a_rerun_does_nothing(folder, out, tmp_path, files):
    (download,) = write(folder, WAYS["tar"](files))
    jobs = bidr_geo.convert(download, out, jobs=2).jobs
    expected = {p.name: content(p) for p in outputs(write(tmp_path / "a", files), tmp_path / "b")}
    assert {job.outputs[0].name: content(job.outputs[0]) for job in jobs} == expected
    assert {job.source.parent for job in jobs} == {download / "CORADR/DATA"}
    assert {job.status for job in bidr_geo.convert(download, out).jobs} == {"up_to_date"}
    download.touch()
    assert {job.status for job in bidr_geo.convert(download, out, dry_run=True).jobs} == {"planned"}


def test_scratch_space_can_be_put_where_a_cluster_sees_it(folder, out, files):
    write(folder, WAYS["tar"](files))
    with pytest.raises(KeyboardInterrupt), resolve_inputs(folder, scratch=out) as resolved:
        assert all(ref.file.is_relative_to(out) and ref.file.exists() for ref in resolved.products)
        raise KeyboardInterrupt
    assert not list(out.iterdir())


def test_what_a_killed_run_left_is_removed_but_not_what_is_in_use(folder, files, scratch):
    write(folder, WAYS["tar"](files))
    with resolve_inputs(folder) as first:
        shutil.copytree(*scratch.iterdir(), scratch / ".bidr-geo-unpacked-killed")
        products(folder)
        assert all(ref.file.exists() for ref in first.products)


def test_a_gzipped_image_opens_and_validates(folder):
    values = making.speckle(making.grid())
    path = making.image(folder.parent / "plain", values)
    (packed,) = write(folder, {f"{path.name}.gz": gzip.compress(path.read_bytes())})
    assert np.array_equal(bidr_geo.open(packed).read(((5, 9), (2, 7))), values[5:9, 2:7])
    assert "gzip CRC" in bidr_geo.validate(packed)[0].passed


def test_one_product_is_opened_from_a_tar_and_several_are_refused(folder, files, monkeypatch):
    at_exit = []
    monkeypatch.setattr("atexit.register", at_exit.append)
    table = {name: data for name, data in files.items() if name.startswith("SBDR")}
    one, several = write(folder, {"one.tar": tarred(table), "all.tar": tarred(files)})
    assert len(open_reader(resolve_product(one)).read()) == 200
    with pytest.raises(bidr_geo.InputError, match="several products"):
        resolve_product(several)
    at_exit[-1]()


def test_messages_name_the_download(folder, files, scratch):
    damaged = each(each(files, (".TAB",), "", lambda d: d[:-7]), (".IMG",), "", lambda d: d + b"x")
    (download,) = write(folder, {"all.zip": zipped({"inner.tar": tarred(damaged)})})
    result = run("validate", download)
    inner = download / "inner.tar"
    assert f"{inner / 'SBDR_15_D901_V03.TAB'}: is truncated: 7 bytes" in result.stderr
    assert str(inner / "BIBQ") in result.stderr and "1 bytes longer" in result.stderr
    assert str(scratch) not in result.stderr + result.stdout + run("info", download).stdout


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


def nested(files, levels):
    return nested({"inner.zip": zipped(files)}, levels - 1) if levels else files


@pytest.mark.parametrize(
    ("name", "make", "words", "kept"),
    [
        ("a.tar", lambda f: tarred(f)[:-30_000], "truncated", 3),
        ("a.tar", lambda f: tarred(f).partition(b"SBDR_15_D901_V03.TAB\0")[0], "truncated", 3),
        ("a.tar", lambda f: tarred(f).replace(b"V03.TAB\0", b"V04.TAB\0"), "corrupt", 0),
        ("a.tar.gz", lambda f: gzip.compress(tarred(f))[:-3000], "truncated", 3),
        ("a.tar.gz", lambda f: flipped(gzip.compress(tarred(f), 0)), "corrupt", 0),
        ("a.zip", lambda f: zipped(f)[:-3000], "truncated", 0),
        ("a.zip", lambda f: zipped(nested(f, 4)), "limit of 4 levels", 0),
        ("a.tgz", lambda f: gzip.compress(tarred({"a.tgz": bomb()})), "beyond the limit", 0),
    ],
    ids=range(8),
)
def test_a_damaged_download_is_an_error(folder, files, name, make, words, kept):
    write(folder, {name: make(files)})
    with resolve_inputs(folder) as resolved:
        (error,) = resolved.failures
        assert words in error.cause and str(error).startswith(str(folder / name))
        assert len(resolved.products) == kept


def bomb():
    return gzip.compress(tarred({"X.IMG": bytes(8 << 20)}))


def test_the_limits_count_all_the_files_of_a_download(folder, files, monkeypatch):
    write(folder, WAYS["tar"](files))
    for name, limit in (("UNPACKED_FILES", 3), ("UNPACKED_BYTES", max(map(len, files.values())))):
        with monkeypatch.context() as patch:
            patch.setattr(limits, name, limit)
            with resolve_inputs(folder) as resolved:
                assert "limit" in resolved.failures[0].cause


@pytest.mark.parametrize("damage", [lambda data: data[:-99], flipped], ids=["cut", "flipped"])
def test_a_damaged_gzip_file_is_an_error(folder, files, damage):
    name = "SBDR_15_D901_V03.TAB"
    (result,) = bidr_geo.validate(write(folder, {f"{name}.gz": damage(gzip.compress(files[name]))}))
    assert "the gzip file is" in result.errors[0]


def test_no_name_or_link_in_a_tar_leads_out_of_scratch_space(folder, tmp_path, files, scratch):
    table = files["SBDR_15_D901_V03.TAB"]
    names = ("../../a.TAB", f"{tmp_path}/b.TAB", "link/c.TAB", "C:\\..\\d.TAB", "NUL.TAB")
    with tarfile.open(folder / "a.tar", "w") as archive:
        link = tarfile.TarInfo("link")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path)
        archive.addfile(link)
        for entry in map(tarfile.TarInfo, names):
            entry.size = len(table)
            archive.addfile(entry, io.BytesIO(table))
    before = snapshot(tmp_path)
    with resolve_inputs(folder) as resolved:
        (unpacked,) = scratch.glob("*/*-unpacked")
        assert len(list(unpacked.rglob("*.TAB"))) == len(names) == 1 + len(resolved.skipped)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("suffix", [".part", ".crdownload"])
def test_an_unfinished_download_is_named(folder, files, suffix):
    write(folder, each(files, (".ZIP", ".TAB"), suffix, lambda data: data[:9000]))
    for inputs in (folder, sorted(folder.iterdir())):
        errors = {error for result in bidr_geo.validate(inputs) for error in result.errors}
        assert len(errors) == 2
        assert all(f"{suffix}: is an unfinished download" in error for error in errors)


def test_other_downloads_in_the_folder_are_no_failure(folder, files, plain):
    write(folder, files)
    others = {"Unconfirmed 1.crdownload": b"x", "SBDR_15_D901_V03.TAB.part": b"x"}
    others |= {"b.tar": tarred({"sales.csv": b"1,2"}), "c.zip": zipped({"a.jpg": b"x"})}
    write(folder, others | {"SARTOPO_T901S01_B12_V01 notes.txt": b"see T3"})
    assert products(folder) == plain
    with resolve_inputs(folder) as resolved:
        assert {file.path.name for file in resolved.skipped} == set(others)


def test_packed_files_are_read_without_isal(folder, files):
    label, *_ = write(folder, {name: files[name] for name in files if name.startswith("BIF")})
    code = (
        "import sys, pathlib; sys.modules['isal'] = None\n"
        "from bidr_geo.pds3.source import zip_members\n"
        "(member,) = zip_members(pathlib.Path(sys.argv[1]))\n"
        "sys.stdout.buffer.writelines(member.pieces(7, member.size - 7, 999, verify=True))"
    )
    archive = label.with_suffix(".ZIP")
    read = subprocess.run([sys.executable, "-c", code, archive], capture_output=True, check=True)
    assert read.stdout == zipfile.Path(archive, f"{label.stem}.IMG").read_bytes()[7:]


def test_a_corrected_table_wins_over_the_bundle_that_it_came_from(volume, folder, out):
    shutil.make_archive(folder / "STDR", "tar", volume / "DATA", "STDR")
    (table,) = shutil.copytree(volume / "DATA" / "STDR", folder / "z").glob("*.CSV")
    first, *rest = table.read_text().splitlines()
    cells = first.split(",")
    table.write_text("\n".join([",".join([*cells[:5], "7", *cells[6:]]), *rest]))
    with pytest.warns(bidr_geo.BidrGeoWarning, match=r"STDR\.tar.* differs from"):
        (job,) = bidr_geo.convert(folder, out).jobs
    assert Layer(job.outputs[0], "sartopo_points")["height_m"][0] == 7


def test_what_cannot_be_unpacked_or_is_unfinished_is_mentioned(folder, out):
    making.image(folder)
    (folder / "more.tar.xz").write_bytes(lzma.compress(b"anything"))
    (folder / "Unconfirmed 1.crdownload").write_bytes(b"PK")
    passed_over = bidr_geo.convert(folder, out, dry_run=True).passed_over
    assert {each.path.name for each in passed_over} == {"more.tar.xz", "Unconfirmed 1.crdownload"}
    with pytest.warns(bidr_geo.BidrGeoWarning, match=r"crdownload.* not checked"):
        bidr_geo.validate(folder)
