"""Reading a product to its end, to see whether it is whole and agrees with itself."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.errors import DOWNLOAD_AGAIN, InputError, warn
from bidr_geo.geometry.sphere import west_of, wrap
from bidr_geo.pds3.files import find_entry
from bidr_geo.pds3.label import RESTORE_LABEL
from bidr_geo.pds3.labelled_file import LabelledFile
from bidr_geo.products.bidr import map_label
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.bidr.scan import scan_image
from bidr_geo.products.bursts.reader import BurstReader
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import COORDINATE_KINDS, TABLES
from bidr_geo.products.reader import open_reader
from bidr_geo.products.volume import Volume
from bidr_geo.unpacked_paths import original_path

Finding = str | InputError
"""The name of a check that passed, or a fault."""

# Under half a pixel, so that a grid misplaced by that much is caught.
_COORDINATE_TOLERANCE_PIXELS = 0.3


def check_product(ref: ProductRef) -> Iterator[Finding]:
    """Check one product. A fault that stops the reading is raised instead of yielded."""
    product = open_reader(ref)
    yield "label"
    if isinstance(product, BidrReader):
        yield from _check_image(product)
    elif isinstance(product, BurstReader):
        yield f"size of {sum(map(len, product.chunks()))} records"
        yield "sync words"
    else:
        yield f"{product.count_rows()} rows"
    if ref.labelled:
        yield from _check_zips(ref.labelled, ref.data_files)


def _check_zips(labelled: LabelledFile, files: Sequence[Path]) -> Iterator[Finding]:
    """Check the CRC of each ZIP. The data in use have been read out already, a spare ZIP not."""
    used = labelled.data()
    for path in files:
        if path != used.path and path.suffix.upper() == ".ZIP":
            spare = labelled.data_in(path, 0)
            for _ in spare.pieces(0, spare.size, 1 << 22, verify=True):
                continue
        if path == used.path and used.stated_size is None:
            yield "gzip CRC"
        elif path.suffix.upper() == ".ZIP" or (path == used.path and used.member):
            yield "ZIP CRC"


def _check_image(image: BidrReader) -> Iterator[Finding]:
    for disagreement in image.disagreements:
        yield InputError(image.path, disagreement, RESTORE_LABEL)
    if (
        not image.disagreements
        and map_label.axis_error_degrees(image.projection_block, image.grid) is not None
    ):
        yield "angles against axis vectors"
    errors = [0.0]

    def compare(top: int, left: int, stored: NDArray[Any]) -> None:
        errors.append(_coordinate_error(image, top, left, stored))

    scan = scan_image(image, keep=compare if image.kind in COORDINATE_KINDS else None)
    yield "size"
    if scan.error or image.image.checksum:
        yield scan.error or "checksum"
    if image.kind in COORDINATE_KINDS:
        cause = f"its values are up to {max(errors):.3g} pixels from where its projection puts them"
        fits = max(errors) <= _COORDINATE_TOLERANCE_PIXELS
        yield (
            "coordinates against the projection"
            if fits
            else InputError(image.path, cause, DOWNLOAD_AGAIN)
        )
    if scan.spans.is_empty:
        warn(f"{image.path}: has no valid pixel.")


def _coordinate_error(image: BidrReader, top: int, left: int, stored: NDArray[Any]) -> float:
    """How many pixels a strip of a T or N plane is from the projection, at every eighth one."""
    grid, values = image.grid, image.image.physical(stored[::8, ::8])
    rows, cols = np.indices(values.shape) * 8 + 0.5
    lon, lat = grid.to_lonlat(rows + top, cols + left)
    shrink = np.cos(np.radians(lat))
    # Coarse planes are averages, which go wrong at a pole, and for longitude across 0/360.
    sound = np.abs(lat) < 90 - 3 / grid.ppd
    if image.kind == "N":
        sound &= np.abs(lon) * shrink > 1 / grid.ppd
    error = (
        np.abs(values - lat) if image.kind == "T" else np.abs(wrap(values - west_of(lon))) * shrink
    )
    return float(np.nan_to_num(error[sound]).max(initial=0) * grid.ppd)


def check_volume(volume: Volume, refs: Sequence[ProductRef]) -> Iterator[Finding]:
    """Check a volume's description, and its index against `refs`, the products found in it."""
    if volume.description():
        yield "VOLDESC.CAT"
    index = volume.index()
    if index is None or volume.index_file is None:
        root = original_path(volume.root)
        warn(f"{root}: has no INDEX/INDEX.TAB, so missing products cannot be noticed.")
        return
    stems = {ref.id.text: ref for ref in refs}
    missing = []
    for name, folders in zip(index["FILE_NAME"].tolist(), index["PATH_NAME"].tolist(), strict=True):
        folder = find_entry(volume.root, *filter(None, folders.split("/")))
        if stems.pop(name.upper().rpartition(".")[0], None) is None and not find_entry(
            folder, name
        ):
            missing.append(name)
    for name in missing:
        yield InputError(
            volume.index_file, f"lists {name[:60]}, which is not in the volume", "Download it"
        )
    for ref in stems.values():
        if ref.is_image or TABLES[ref.kind].is_indexed:
            warn(
                f"{ref.path}: is not in {volume.index_file.name}; the archive's indexes do miss "
                "some."
            )
    if not missing:
        yield "index against the disk"
