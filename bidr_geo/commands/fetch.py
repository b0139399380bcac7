"""`fetch`: download what the archive has of a place."""

import shutil
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.archive.cached_index import open_archive
from bidr_geo.archive.fetching import FetchPlan, path_in
from bidr_geo.archive.layout import ListedProduct
from bidr_geo.archive.results import FetchResult, SearchResult
from bidr_geo.batch.folder_state import locked_for_downloads
from bidr_geo.commands.archive_query import Request, checked_request, request_behind
from bidr_geo.errors import BidrGeoError, OptionError, OutputError, warn
from bidr_geo.geometry.places import Place
from bidr_geo.options import DEFAULT_PPD, Selection, StrPath, chosen_products
from bidr_geo.products.finest_images import record_finest
from bidr_geo.products.ids import ProductId
from bidr_geo.products.swaths import Swath
from bidr_geo.results import Progress, no_progress

UNASKED_BYTES = 2 * 10**9


def fetch(
    place: str | Place | SearchResult | None,
    out_dir: StrPath,
    *,
    lat: float | None = None,
    lon_east: float | None = None,
    lon_west: float | None = None,
    radius: float | None = None,
    start: datetime | str | None = None,
    stop: datetime | str | None = None,
    selection: Selection | None = None,
    archive: StrPath | None = None,
    gazetteer: StrPath | None = None,
    refresh: bool = False,
    dry_run: bool = False,
    yes: bool = False,
    overwrite: bool = False,
    progress: Progress = no_progress,
    on_plan: Callable[[FetchResult], None] = lambda plan: None,
    on_product: Callable[[Path], None] = lambda label: None,
) -> FetchResult:
    """Download what `search` finds, in the archive's own folder layout, ready for `convert`.

    A file appears whole or not at all. A second run skips what is there, and resumes the rest. A
    file that fails is listed in the result, not raised, and the others are still downloaded.

    Args:
        place: The name of a feature on Titan, or None to select by the other arguments. Or what
            `search` returned: its segments are then fetched from its archive, and only the
            `kinds` and `ppd` of `selection` can still be chosen.
        out_dir: The folder in which the volume folders are made.
        lat: The latitude of a point to search for instead, in degrees.
        lon_east: Its longitude in east-positive degrees.
        lon_west: Or its longitude in west-positive degrees.
        radius: The radius in km about the place or point. Default: as for `search`.
        start: Only segments that reach this UTC or later. Default: no limit.
        stop: Only segments that begin by this UTC. Default: no limit.
        selection: Limits as for `search`. Without `kinds`, it is kind B. Without `ppd`, each kind
            comes at 128 pixels per degree, or the finest below that which a segment has.
        archive: "usgs", "jpl", an address or a folder. Default: as for `search`.
        gazetteer: A URL or a file of names. Default: as for `search`.
        refresh: Whether the cached index and gazetteer are renewed, and the checksums of the files
            on disk are checked. Default: False.
        dry_run: Whether the files are only listed. Default: False.
        yes: Whether more than 2 GB may be downloaded. Default: False.
        overwrite: Whether files that are on disk are downloaded again. One that then differs
            from the archive's is kept under a hidden name. Default: False.
        progress: Called with what is being done and the fraction done. Default: nothing.
        on_plan: Called once before anything is downloaded, with what a dry run would return.
        on_product: Called with the path of each product's label once all its files are on disk.
            It runs in the caller's thread, while other downloads go on.

    Raises:
        OptionError: An argument or the name is wrong, or the download needs `yes`.
        InputError: The archive or the gazetteer cannot be reached.
        OutputError: `out_dir` is a file, or its disk lacks the room.

    Example:
        >>> found = bidr_geo.search("Simulated Mare", archive="out/simulated_archive")
        >>> bidr_geo.fetch(found, "downloads")
        <FetchResult: 2 downloaded>
    """
    selection = selection or Selection()
    if isinstance(place, SearchResult):
        others = lat, lon_east, lon_west, radius, start, stop, gazetteer
        is_plain = selection == Selection(kinds=selection.kinds, ppd=selection.ppd)
        if any(each is not None for each in others) or not is_plain:
            raise OptionError("A search's result takes only `kinds` and `ppd`. Search again.")
        request = request_behind(place)
        chosen = replace(request.selection, **chosen_products(selection))
        request = replace(request, selection=chosen, archive=archive or request.archive)
    else:
        request = checked_request(
            selection,
            place=place,
            radius=radius,
            gazetteer=gazetteer,
            coordinates=(lat, lon_east, lon_west),
            times=(start, stop),
            archive=archive,
            refresh=refresh,
        )
    if not request.selection.kinds:
        request = replace(request, selection=replace(request.selection, kinds="B"))
    downloads = Downloads(Path(out_dir), refresh, dry_run, yes, overwrite)
    return downloads.run(request, progress, on_plan, on_product)


@dataclass(frozen=True)
class Downloads:
    """A folder to download into, with the arguments of `fetch` that say how.

    With `enough_ppd`, images come at the coarsest resolution that has that many pixels per degree.
    """

    folder: Path
    refresh: bool
    dry_run: bool
    yes: bool
    overwrite: bool = False
    enough_ppd: float | None = None

    def run(
        self,
        request: Request,
        progress: Progress,
        on_plan: Callable[[FetchResult], None] = lambda plan: None,
        on_product: Callable[[Path], None] = lambda label: None,
    ) -> FetchResult:
        """Do the work of `fetch`."""
        folder = self.folder
        if folder.exists() and not folder.is_dir():
            raise OutputError(folder, "is a file", "Give `out_dir` a folder")

        def arrived(label: Path) -> None:
            image = ProductId.within(label.name)
            if image and image in matches.finest:
                record_finest(label.parent, [(image, matches.finest[image])])
            on_product(label)

        with open_archive(request.archive, refresh=self.refresh) as opened, ExitStack() as lock:
            matches = request.answer(
                opened, progress, None if request.selection.ppd else self._pick
            )
            if not self.dry_run:
                # A folder that cannot be written may still have all that is wanted.
                with suppress(OutputError):
                    lock.enter_context(locked_for_downloads(folder, progress))
            plan = FetchPlan(
                opened, matches.products, folder, overwrite=self.overwrite, verify=self.refresh
            )
            total = plan.bytes_left
            on_plan(_result(matches.result, plan, total))
            obstacle = _obstacle(folder, total, self.yes)
            if not self.dry_run:
                if obstacle:
                    raise obstacle
                plan.run(progress, arrived)
            elif obstacle:
                warn(str(obstacle))
            return _result(matches.result, plan, total)

    def _pick(self, swath: Swath[ListedProduct]) -> ListedProduct:
        """The resolution to take. A finer image that is on disk already serves as well."""
        if self.enough_ppd is None:
            return swath.at(limit=DEFAULT_PPD)
        wanted = swath.at(self.enough_ppd)
        on_disk = swath.only(
            lambda image: (
                swath.ppd_of(image) >= swath.ppd_of(wanted)
                and all(path_in(self.folder, file).is_file() for file in image.files)
            )
        )
        return on_disk.at(self.enough_ppd) if on_disk.images else wanted


def _obstacle(folder: Path, total: int, yes: bool) -> BidrGeoError | None:
    """Why `total` bytes should not be downloaded, if there is a reason."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with atomic.writing(folder):
        free = shutil.disk_usage(existing).free
    if total > UNASKED_BYTES and not yes:
        return OptionError(
            f"This is {total / 1e9:.2f} GB to download. Pass `yes` to go ahead, or select less."
        )
    if total > free:
        cause = f"has {free / 1e6:,.1f} MB of free space, and the download needs {total / 1e6:,.1f}"
        return OutputError(folder, cause, "Free some space, choose another folder, or select less")
    return None


def _result(found: SearchResult, plan: FetchPlan, total: int) -> FetchResult:
    errors = [*found.errors, *plan.errors, *(file.message for file in plan.files if file.message)]
    if not plan.files and not plan.errors:
        errors.append(found.nothing_found)
    return FetchResult(search=found, files=plan.files, download_bytes=total, errors=errors)
