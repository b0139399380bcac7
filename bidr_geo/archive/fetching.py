"""Bringing a selection of products to disk: what is missing, and downloading that."""

import filecmp
import itertools
import os
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.archive import checks
from bidr_geo.archive.cached_index import Archive
from bidr_geo.archive.connection import in_threads
from bidr_geo.archive.download import Download
from bidr_geo.archive.layout import ListedProduct, is_note, volume_of
from bidr_geo.archive.listings import ListedFile
from bidr_geo.archive.results import FetchedFile, FetchStatus
from bidr_geo.errors import FileError, warn
from bidr_geo.results import Progress, counted

_WHOLE = ("downloaded", "up_to_date")


@dataclass(frozen=True)
class _Wanted:
    """One file of the selection. `fault` is what is wrong with a copy that is already on disk."""

    product_id: str | None
    download: Download
    is_on_disk: bool
    fault: str | None

    def outcome(self, status: FetchStatus, error: FileError | None = None) -> FetchedFile:
        """The file with that status, or as failed if there is an `error`."""
        download, status = self.download, "failed" if error else status
        return FetchedFile(
            product_id=self.product_id,
            url=download.url,
            path=download.path,
            size_bytes=download.path.stat().st_size if status in _WHOLE else download.listed.size,
            status=status,
            message=str(error) if error else None,
        )


def path_in(folder: Path, file: ListedFile) -> Path:
    """Where a file of the archive is downloaded to."""
    return folder / file.path.upper()


class FetchPlan:
    """The files of some products, sorted into those that `folder` has and those that it lacks.

    Args:
        archive: Where they come from.
        products: What is wanted.
        folder: The top of the archive's layout on disk.
        overwrite: Whether files that are there are downloaded again.
        verify: Whether those are read to their ends, rather than judged by their sizes.
    """

    def __init__(
        self,
        archive: Archive,
        products: Sequence[ListedProduct],
        folder: Path,
        *,
        overwrite: bool,
        verify: bool,
    ) -> None:
        self._archive, self._folder, self._verify = archive, folder, verify
        self._products = [product for product in products if product.data]
        self.errors = [
            f"{archive.source.url}{product.files[0].path}: the archive has this label but not its "
            "data. Name another `archive`."
            for product in products
            if not product.data
        ]
        owners: dict[ListedFile, str | None] = {}
        for product in self._products:
            owners |= dict.fromkeys(product.formats) | dict.fromkeys(product.files, product.id.text)
        self._wanted = {file: self._examine(file, name, overwrite) for file, name in owners.items()}
        # Reading a cached listing again is worth it only where there is a download anyway.
        busy = {volume_of(file) for file, wanted in self._wanted.items() if not wanted.is_on_disk}
        for volume in dict.fromkeys(map(volume_of, owners)):
            for file in archive.notes(volume, may_ask=volume in busy):
                self._wanted[file] = self._examine(file, None, overwrite)
        self._missing = [file for file, wanted in self._wanted.items() if not wanted.is_on_disk]
        self._ask_for_sizes()
        self._outcomes = {
            file: wanted.outcome("up_to_date" if wanted.is_on_disk else "planned")
            for file, wanted in self._wanted.items()
        }

    @property
    def files(self) -> list[FetchedFile]:
        """Every file, as it stands now."""
        return list(self._outcomes.values())

    @property
    def bytes_left(self) -> int:
        """How much is still to be downloaded."""
        downloads = [self._wanted[file].download for file in self._missing]
        return sum(max((each.listed.size or 0) - each.received, 0) for each in downloads)

    def run(self, progress: Progress, on_product: Callable[[Path], None]) -> None:
        """Download what is missing, and pass on each product's label once it is whole."""
        total, waiting = self.bytes_left, list(self._products)

        def report() -> None:
            done = sum(self._outcomes[file].status != "planned" for file in self._missing)
            share = 1 - self.bytes_left / total if total else 1
            progress(f"downloaded {done} of {counted(len(self._missing), 'file')}", max(share, 0))
            for product in list(filter(self._is_whole, waiting)):
                waiting.remove(product)
                on_product(self._outcomes[product.files[-1]].path)

        finished = in_threads(self._archive.client, self._download, self._missing, report)
        with closing(finished):
            for file, error in finished:
                self._outcomes[file] = self._wanted[file].outcome("downloaded", error)
                if error and is_note(file):
                    warn(f"{error.path}: {error.cause}. The data do not need it.")
                    self._outcomes[file] = replace(self._outcomes[file], message=None)
                report()
        report()

    def _is_whole(self, product: ListedProduct) -> bool:
        """Whether it can be converted. That needs no format file, so one of those may fail."""
        return all(self._outcomes[file].status in _WHOLE for file in product.files) and all(
            self._outcomes[file].status != "planned" for file in product.formats
        )

    def _examine(self, file: ListedFile, product_id: str | None, overwrite: bool) -> _Wanted:
        path, fault = path_in(self._folder, file), None
        is_there = os.path.isfile(path) and not overwrite
        if is_there and (fault := self._fault(path, file)):
            # The file may be right, and the cached listing out of date.
            file = self._archive.relist(file)
            fault = self._fault(path, file)
        download = Download(self._archive.source, file, path)
        return _Wanted(product_id, download, is_there and not fault, fault)

    def _fault(self, path: Path, file: ListedFile) -> str | None:
        with atomic.writing(path):
            if self._verify:
                return checks.fault(path, file, checks.md5_in(file.stamp))
            return checks.quick_fault(path, file)

    def _ask_for_sizes(self) -> None:
        """Fill in the sizes that a listing did not give, without which the total is unknown."""
        client, root = self._archive.client, self._archive.source.url
        downloads = [self._wanted[file].download for file in self._missing]
        unsized = [download for download in downloads if download.listed.size is None]
        sizes = in_threads(client, lambda each: client.size(each.url, within=root), unsized)
        for download, size in sizes:
            if not isinstance(size, FileError):
                download.listed = replace(download.listed, size=size)

    def _download(self, file: ListedFile) -> None:
        wanted = self._wanted[file]
        wanted.download.run(
            self._archive.client,
            self._archive.relist,
            lambda new: _keep_aside(wanted.download.path, new, wanted.fault),
        )


def _keep_aside(path: Path, new: Path, fault: str | None) -> None:
    """Move a file that is not the archive's to a hidden name, since it may be someone's edit."""
    if path.is_file() and not filecmp.cmp(path, new, shallow=False):
        names = (path.with_name(f".{path.name}.replaced{n or ''}") for n in itertools.count())
        kept = next(name for name in names if not os.path.lexists(name))
        atomic.move(path, kept)
        why = f"{fault}, so it was downloaded again" if fault else "differed from the archive's"
        warn(f"{path}: {why}. The old file is now {kept.name}.")
