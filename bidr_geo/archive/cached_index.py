"""The index of an archive: every volume's files and every segment's outline, kept in the cache.

Each volume and each segment is stored as soon as it is read, so an interrupted run loses little.
What could not be read is asked for again by every run. Its stored state serves only offline.
"""

import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, astuple, dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from bidr_geo.archive.altimeter_tracks import TrackFacts, read_track
from bidr_geo.archive.cache import cache_path, read_cached, write_cached
from bidr_geo.archive.connection import Client, in_threads
from bidr_geo.archive.layout import (
    ListedProduct,
    UnreadFolder,
    is_note,
    newest_segments,
    newest_tables,
    products_among,
    volume_of,
)
from bidr_geo.archive.listings import ListedFile
from bidr_geo.archive.outlines import SegmentFacts, read_segment
from bidr_geo.archive.sources import ArchiveHost, LocalFolder, S3Bucket, WebFolder, host_named
from bidr_geo.errors import FileError, InputError
from bidr_geo.options import StrPath
from bidr_geo.products.finest_images import images_known_beside
from bidr_geo.products.ids import ProductId
from bidr_geo.products.swaths import Swath
from bidr_geo.results import Progress

_REMEDY = "Check your connection and try again, or name another copy of the archive with `archive`"
_LISTING_SHARE = 0.5
_Facts = TypeVar("_Facts", SegmentFacts, TrackFacts)


@dataclass(frozen=True)
class IndexedSegment:
    """A segment's images, and what was read from one of them.

    A kind that only an older version has is never offered, since its positions would not match.
    """

    swath: Swath[ListedProduct]
    facts: SegmentFacts

    @property
    def id(self) -> ProductId:
        """The id of one of its images, all of which name the same flyby, segment and version."""
        return self.swath.images[0].id

    @property
    def name(self) -> str:
        """As a message should call it."""
        return self.id.swath_name


@dataclass(frozen=True)
class Index:
    """The newest products of an archive, but for those that an `unread` folder may supersede."""

    segments: Sequence[IndexedSegment]
    tables: Sequence[ListedProduct]
    unread: Sequence[UnreadFolder]
    # Of each altimeter summary; None unless they were asked for.
    tracks: Mapping[ProductId, TrackFacts] | None = None


@dataclass(frozen=True)
class _Listing:
    """What is known of a volume's files."""

    files: list[ListedFile]
    unread: list[UnreadFolder]
    # Version 0.1.0 kept neither a volume's notes, nor tables whose names have no D.
    is_from_0_1: bool = False

    @property
    def is_settled(self) -> bool:
        """Whether a search need not ask for it again."""
        return not self.unread and not (self.is_from_0_1 and not products_among(self.files))


class Archive:
    """An archive with its place in the cache, and a client with which to reach it."""

    def __init__(self, named: ArchiveHost, client: Client, refresh: bool) -> None:
        self.client, self._refresh = client, refresh
        self._cache = cache_path("archives", named.url)
        # A folder on disk is quick to list, and may have changed.
        self._is_local = isinstance(named, LocalFolder)
        top = None if refresh or self._is_local else read_cached(self._cache / "volumes.json")
        if top is None:
            source, volumes = named.volumes(client)
            # What was stored under another edition is out of date, so a refresh can be resumed.
            top = {"source": asdict(source), "volumes": volumes, "edition": secrets.token_hex(8)}
            if not self._is_local:
                write_cached(self._cache / "volumes.json", top)
        is_bucket = "bucket_url" in top["source"]
        kind = S3Bucket if is_bucket else LocalFolder if self._is_local else WebFolder
        self.source: ArchiveHost = kind(**top["source"])
        self._volumes: list[str] = top["volumes"]
        self._edition: str = top["edition"]
        self._listings: dict[str, _Listing] = {}

    def index(
        self, progress: Progress, wants_track: Callable[[ProductId], bool] | None = None
    ) -> Index:
        """The index, with whatever the cache lacks read from the archive.

        With `wants_track`, it has the tracks of the altimeter summaries for which that is true.
        """
        self._read_listings(progress)
        files = [file for listing in self._listings.values() for file in listing.files]
        unread = [each for _, listing in sorted(self._listings.items()) for each in listing.unread]
        products = [p for p in products_among(files) if not any(u.may_supersede(p) for u in unread)]
        segments = self._segments(newest_segments(products, self._known(files)), progress)
        tables = newest_tables(products)
        if wants_track is None:
            return Index(segments, tables, unread)
        summaries = [table for table in tables if table.id.kind == "ASUM" and wants_track(table.id)]
        return Index(segments, tables, unread, self._tracks(summaries, progress))

    def _known(self, files: Sequence[ListedFile]) -> list[ProductId]:
        """In a folder of earlier downloads, the images that their own archive was seen to have."""
        if not isinstance(self.source, LocalFolder):
            return []
        folders = {file.path.rpartition("/")[0]: file.path for file in files}
        return images_known_beside(map(self.source.path_of, folders.values()))

    def relist(self, file: ListedFile) -> ListedFile:
        """The file as the archive lists it now. The cached listing of its volume is renewed."""
        return next((f for f in self._relisted(volume_of(file)) if f.path == file.path), file)

    def notes(self, volume: str, *, may_ask: bool) -> list[ListedFile]:
        """A volume's read-me and errata. Unless `may_ask`, only those that the cache knows."""
        listing = self._listings[volume]
        files = self._relisted(volume) if may_ask and listing.is_from_0_1 else listing.files
        return list(filter(is_note, files))

    def _relisted(self, volume: str) -> list[ListedFile]:
        with suppress(InputError):
            # A listing that fails now must not cost the one that is stored.
            if not (listing := self._list(volume)).unread:
                return self._store(volume, listing).files
        return []

    def _volume_path(self, volume: str) -> Path:
        return self._cache / "volumes" / f"{volume.rstrip('/')}.json"

    def _list(self, volume: str) -> _Listing:
        return _Listing(*self.source.files(self.client, volume))

    def _store(self, volume: str, listing: _Listing) -> _Listing:
        if not self._is_local:
            stored = {
                "edition": self._edition,
                "files": list(map(astuple, listing.files)),
                "error": " ".join(f"{each.problem}." for each in listing.unread),
                "unread": list(map(astuple, listing.unread)),
            }
            write_cached(self._volume_path(volume), stored)
        return listing

    def _stored(self, volume: str) -> _Listing | None:
        stored = read_cached(self._volume_path(volume))
        if not stored or stored["edition"] != self._edition:
            return None
        refusal = [(volume, stored["error"].partition(", so ")[0])] if stored["error"] else []
        unread = [UnreadFolder(*row) for row in stored.get("unread", refusal)]
        return _Listing([ListedFile(*f) for f in stored["files"]], unread, "unread" not in stored)

    def _read_listings(self, progress: Progress) -> None:
        known = {volume: self._stored(volume) for volume in self._volumes}
        to_list = [volume for volume, each in known.items() if not (each and each.is_settled)]
        outcomes = in_threads(self.client, lambda v: self._store(v, self._list(v)), to_list)
        with closing(outcomes):
            for done, (volume, outcome) in enumerate(outcomes, 1):
                progress(f"listing {volume.rstrip('/')}", _LISTING_SHARE * done / len(to_list))
                if not isinstance(outcome, FileError):
                    known[volume] = outcome
                elif known[volume] is None:
                    raise outcome
        self._listings = {volume: each for volume, each in known.items() if each}

    def _segments(
        self, swaths: Sequence[Swath[ListedProduct]], progress: Progress
    ) -> list[IndexedSegment]:
        # A segment's facts are read again when its coarsest image changes.
        groups = {min(s.images, key=lambda i: (i.id.ppd, i.id.text)): s for s in swaths}

        def report(image: ListedProduct, share: float) -> None:
            share = _LISTING_SHARE + (1 - _LISTING_SHARE) * share
            progress(f"reading the outline of {image.id.flyby}", share)

        def read(image: ListedProduct) -> SegmentFacts:
            return read_segment(self.source, self.client, groups[image].images)

        facts = self._facts("segments", SegmentFacts, [*groups], read, report)
        return [IndexedSegment(groups[image], known) for image, known in facts.items()]

    def _tracks(
        self, summaries: Sequence[ListedProduct], progress: Progress
    ) -> dict[ProductId, TrackFacts]:
        def report(summary: ListedProduct, share: float) -> None:
            progress(f"reading the track of {summary.id.text}", share)

        read = partial(read_track, self.source, self.client)
        facts = self._facts("tracks", TrackFacts, summaries, read, report)
        return {summary.id: known for summary, known in facts.items()}

    def _facts(
        self,
        folder: str,
        kind: type[_Facts],
        products: Sequence[ListedProduct],
        read: Callable[[ListedProduct], _Facts],
        report: Callable[[ListedProduct, float], None],
    ) -> dict[ListedProduct, _Facts]:
        """What `read` gives of each product. That folder of the cache keeps it."""

        def key(product: ListedProduct) -> tuple[Path, list[str]]:
            stamps = [f"{file.path} {file.stamp or self._edition}" for file in product.files]
            return self._cache / folder / f"{product.id.text}.json", stamps

        def read_and_store(product: ListedProduct) -> _Facts:
            (path, stamps), found = key(product), read(product)
            write_cached(path, {"stamps": stamps, "facts": asdict(found)})
            return found

        facts: dict[ListedProduct, _Facts] = {}
        for product in () if self._refresh and self._is_local else products:
            path, stamps = key(product)
            if (stored := read_cached(path)) and stored["stamps"] == stamps:
                facts[product] = kind(**stored["facts"])
        unread = [product for product in products if product not in facts or facts[product].problem]
        with closing(in_threads(self.client, read_and_store, unread)) as outcomes:
            for done, (product, outcome) in enumerate(outcomes, 1):
                if not isinstance(outcome, FileError):
                    facts[product] = outcome
                elif product not in facts:
                    raise outcome
                report(product, done / len(unread))
        return {product: facts[product] for product in products}


@contextmanager
def open_archive(archive: StrPath | None, *, refresh: bool = False) -> Iterator[Archive]:
    """The archive of that name. With `refresh`, its cached listings are not used."""
    with closing(Client(_REMEDY)) as client:
        yield Archive(host_named(archive), client, refresh)
