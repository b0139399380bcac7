"""The index of an archive: every volume's files and every segment's outline, kept in the cache.

Each volume and each segment is stored as soon as it is read, so an interrupted run loses little.
"""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, astuple, dataclass
from pathlib import Path

from bidr_geo.archive.cache import cache_path, read_cached, write_cached
from bidr_geo.archive.connection import Client, RefusedError, UnreachableError
from bidr_geo.archive.layout import ListedProduct, newest_segments, newest_tables, products_among
from bidr_geo.archive.listings import ListedFile
from bidr_geo.archive.outlines import SegmentFacts, read_segment
from bidr_geo.archive.sources import ArchiveHost, LocalFolder, S3Bucket, WebFolder, host_named
from bidr_geo.archive.threads import in_threads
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
    """The newest products of an archive. `errors` name the parts that could not be read."""

    segments: Sequence[IndexedSegment]
    tables: Sequence[ListedProduct]
    errors: Sequence[str]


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

    def index(self, progress: Progress) -> Index:
        """The index, with whatever the cache lacks read from the archive."""
        files, errors = self._files(progress)
        products = products_among(files)
        segments = self._segments(newest_segments(products, self._known(files)), progress)
        errors += [
            f"{segment.facts.problem}, so {segment.name} has no outline. {_REMEDY}."
            for segment in segments
            if segment.facts.is_provisional and not segment.facts.outline
        ]
        return Index(segments, newest_tables(products), errors)

    def _known(self, files: Sequence[ListedFile]) -> list[ProductId]:
        """In a folder of earlier downloads, the images that their own archive was seen to have."""
        if not isinstance(self.source, LocalFolder):
            return []
        folders = {file.path.rpartition("/")[0]: file.path for file in files}
        return images_known_beside(map(self.source.path_of, folders.values()))

    def relist(self, file: ListedFile) -> ListedFile:
        """The file as the archive lists it now. The cached listing of its volume is renewed."""
        with suppress(InputError):
            files = self._list(file.path.partition("/")[0] + "/")
            return next((each for each in files if each.path == file.path), file)
        return file

    def _volume_path(self, volume: str) -> Path:
        return self._cache / "volumes" / f"{volume.rstrip('/')}.json"

    def _list(self, volume: str) -> list[ListedFile]:
        files = self.source.files(self.client, volume)
        self._store_listing(volume, files)
        return files

    def _store_listing(self, volume: str, files: list[ListedFile], error: str = "") -> None:
        if not self._is_local:
            stored = {"edition": self._edition, "files": list(map(astuple, files)), "error": error}
            write_cached(self._volume_path(volume), stored)

    def _files(self, progress: Progress) -> tuple[list[ListedFile], list[str]]:
        files, errors, unlisted = [], [], []
        for volume in self._volumes:
            stored = read_cached(self._volume_path(volume))
            if stored and stored["edition"] == self._edition:
                files += [ListedFile(*row) for row in stored["files"]]
                errors.append(stored["error"])
            else:
                unlisted.append(volume)
        with closing(in_threads(self.client, self._list, unlisted)) as outcomes:
            for done, (volume, outcome) in enumerate(outcomes, 1):
                progress(f"listing {volume.rstrip('/')}", _LISTING_SHARE * done / len(unlisted))
                if isinstance(outcome, FileError):
                    errors.append(self._listing_error(volume, outcome))
                else:
                    files += outcome
        return files, sorted(filter(None, errors))

    def _listing_error(self, volume: str, error: FileError) -> str:
        if isinstance(error, UnreachableError):
            raise error
        message = f"{error.path}: {error.cause}, so {volume.rstrip('/')} was not searched."
        if not isinstance(error, RefusedError):
            return f"{message} {error.remedy}."
        # A refusal will not pass by itself, so later searches do not ask again.
        self._store_listing(volume, [], message := f"{message} Pass `refresh` to try again.")
        return message

    def _segments(
        self, swaths: Sequence[Swath[ListedProduct]], progress: Progress
    ) -> list[IndexedSegment]:
        groups = [swath.images for swath in swaths]
        facts = [self._stored_facts(images) for images in groups]
        unread = [at for at, known in enumerate(facts) if known is None]
        outcomes = in_threads(self.client, lambda at: self._read_facts(groups[at]), unread)
        with closing(outcomes):
            for done, (at, outcome) in enumerate(outcomes, 1):
                if isinstance(outcome, FileError):
                    raise outcome
                facts[at] = outcome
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
        facts = SegmentFacts(**stored["facts"])
        return None if self._refresh and (facts.problem or self._is_local) else facts

    def _read_facts(self, images: Sequence[ListedProduct]) -> SegmentFacts:
        facts = read_segment(self.source, self.client, images)
        if not facts.is_provisional:
            path, stamps = self._facts_key(images)
            write_cached(path, {"stamps": stamps, "facts": asdict(facts)})
        return facts


@contextmanager
def open_archive(archive: StrPath | None, *, refresh: bool = False) -> Iterator[Archive]:
    """The archive of that name. With `refresh`, its cached listings are not used."""
    with closing(Client(_REMEDY)) as client:
        yield Archive(host_named(archive), client, refresh)
