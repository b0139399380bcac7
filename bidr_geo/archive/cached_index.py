"""The index of an archive: every volume's files and every segment's outline, kept in the cache.

Each volume and each segment is stored as soon as it is read, so an interrupted run loses little.
What could not be read is asked for again by every run. Its stored state serves only offline.
"""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, astuple, dataclass
from pathlib import Path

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

    def index(self, progress: Progress) -> Index:
        """The index, with whatever the cache lacks read from the archive."""
        self._read_listings(progress)
        files = [file for listing in self._listings.values() for file in listing.files]
        unread = [each for _, listing in sorted(self._listings.items()) for each in listing.unread]
        products = [p for p in products_among(files) if not any(u.may_supersede(p) for u in unread)]
        segments = self._segments(newest_segments(products, self._known(files)), progress)
        return Index(segments, newest_tables(products), unread)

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
        groups = [swath.images for swath in swaths]
        facts = [self._stored_facts(images) for images in groups]
        unread = [at for at, known in enumerate(facts) if known is None or known.problem]
        outcomes = in_threads(self.client, lambda at: self._read_facts(groups[at]), unread)
        with closing(outcomes):
            for done, (at, outcome) in enumerate(outcomes, 1):
                if not isinstance(outcome, FileError):
                    facts[at] = outcome
                elif facts[at] is None:
                    raise outcome
                share = _LISTING_SHARE + (1 - _LISTING_SHARE) * done / len(unread)
                progress(f"reading the outline of {groups[at][0].id.flyby}", share)
        return [IndexedSegment(s, known) for s, known in zip(swaths, facts, strict=True) if known]

    def _facts_key(self, images: Sequence[ListedProduct]) -> tuple[Path, list[str]]:
        """Where a segment's facts are stored, and text that changes if its coarsest image does."""
        coarsest = min(images, key=lambda image: (image.id.ppd, image.id.text))
        stamps = [f"{file.path} {file.stamp or self._edition}" for file in coarsest.files]
        return self._cache / "segments" / f"{coarsest.id.text}.json", stamps

    def _stored_facts(self, images: Sequence[ListedProduct]) -> SegmentFacts | None:
        path, stamps = self._facts_key(images)
        stored = read_cached(path)
        if not stored or stored["stamps"] != stamps:
            return None
        return None if self._refresh and self._is_local else SegmentFacts(**stored["facts"])

    def _read_facts(self, images: Sequence[ListedProduct]) -> SegmentFacts:
        facts = read_segment(self.source, self.client, images)
        path, stamps = self._facts_key(images)
        write_cached(path, {"stamps": stamps, "facts": asdict(facts)})
        return facts


@contextmanager
def open_archive(archive: StrPath | None, *, refresh: bool = False) -> Iterator[Archive]:
    """The archive of that name. With `refresh`, its cached listings are not used."""
    with closing(Client(_REMEDY)) as client:
        yield Archive(host_named(archive), client, refresh)
