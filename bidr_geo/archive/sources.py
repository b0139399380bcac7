"""The three kinds of place that hold an archive: an S3 bucket, a web server, and a folder."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote, unquote, urlencode, urljoin, urlsplit
from urllib.request import url2pathname

from bidr_geo.archive.connection import (
    Client,
    MovedError,
    RefusedError,
    ServerError,
    TransientError,
    UnreachableError,
)
from bidr_geo.archive.layout import DATA_FOLDER, VOLUME, UnreadFolder, is_wanted
from bidr_geo.archive.listings import ListedFile, s3_listing, web_listing
from bidr_geo.errors import InputError, OptionError
from bidr_geo.options import StrPath
from bidr_geo.pds3.source import reading

T = TypeVar("T")

_USGS_BUCKET = "asc-pds-cassini"
_NAMED = {
    # Not as s3://, which AWS_ENDPOINT_URL would send to the user's own store.
    "usgs": f"https://{_USGS_BUCKET}.s3.us-west-2.amazonaws.com/RADAR/",
    "jpl": "https://planetarydata.jpl.nasa.gov/img/data/cassini/cassini_orbiter/",
}
_AMAZON_BUCKET = re.compile(r"https?://[^/]+\.s3([.-][\w-]+)?\.amazonaws\.com/", re.IGNORECASE)
# A page has up to 1000 keys, and a real volume a few hundred. S3 may send a page without any.
_MOST_PAGES, _MOST_IDLE_PAGES = 500, 20
_MOST_MOVES = 3
_CHOICES = "usgs, jpl, an s3:// or http(s):// address, or a folder that holds CORADR volumes"


@dataclass(frozen=True)
class ArchiveHost(ABC):
    """An archive, whose volume folders lie under `url`. That ends with a slash."""

    url: str

    @property
    def name(self) -> str:
        """As a message should call it."""
        return self.url

    @abstractmethod
    def children(self, client: Client, folder: str) -> list[ListedFile]:
        """The files and folders directly inside `folder`, which is empty or ends with a slash."""

    def files(self, client: Client, volume: str) -> tuple[list[ListedFile], list[UnreadFolder]]:
        """A volume's products, labels, format files and notes, and its folders that failed."""
        files: list[ListedFile] = []
        unread, folders = [], [volume]
        for folder in folders:
            try:
                children = self._contents(client, folder)
            except UnreachableError:
                raise
            except InputError as error:
                unread.append(UnreadFolder(folder, f"{error.path}: {error.cause}"))
                continue
            folders += [child.path for child in children if self._is_to_be_listed(child)]
            files += filter(is_wanted, children)
        return files, unread

    def volumes(self, client: Client) -> tuple["ArchiveHost", list[str]]:
        """The source at which the volumes were found, and the folders of those."""
        return _volumes_among(self, client, self.children(client, ""))

    def _contents(self, client: Client, folder: str) -> list[ListedFile]:
        """As much of what lies under a folder as one listing gives."""
        return self.children(client, folder)

    def _is_to_be_listed(self, child: ListedFile) -> bool:
        return bool(DATA_FOLDER.fullmatch(child.path))

    def _parsed(self, client: Client, url: str, parse: Callable[[bytes], T | None]) -> T:
        """A page as `parse` reads it. An error page in its place is not taken for an empty list."""

        def attempt() -> T:
            parsed = parse(client.read_once(url, within=self._scope)[0])
            if parsed is None:
                raise TransientError("the server sent something other than a whole listing")
            return parsed

        return client.retrying(url, attempt)

    @property
    def _scope(self) -> str:
        """What the URL of every listing starts with."""
        return self.url


@dataclass(frozen=True)
class LocalFolder(ArchiveHost):
    """An archive on disk, whose `url` is a file URL."""

    @property
    def name(self) -> str:
        return str(self.path_of(""))

    def path_of(self, path: str) -> Path:
        """Where a listed file is."""
        return Path(url2pathname(self.url.removeprefix("file://")), path)

    def children(self, client: Client, folder: str) -> list[ListedFile]:
        children = []
        with reading(self.path_of(folder)), os.scandir(self.path_of(folder)) as found:
            for item in found:
                if item.is_dir():
                    children.append(ListedFile(f"{folder}{item.name}/"))
                elif item.is_file():
                    size, time = item.stat().st_size, item.stat().st_mtime_ns
                    children.append(ListedFile(folder + item.name, size, stamp=f"{size} {time}"))
        return children


@dataclass(frozen=True)
class S3Bucket(ArchiveHost):
    """An archive in a public bucket. `bucket_url` is the start of `url` that names the bucket."""

    bucket_url: str

    def children(self, client: Client, folder: str) -> list[ListedFile]:
        return list(self._objects(client, folder, {"delimiter": "/"}))

    def volumes(self, client: Client) -> tuple[ArchiveHost, list[str]]:
        source = self
        for _ in range(_MOST_MOVES):
            try:
                return _volumes_among(source, client, source.children(client, ""))
            except MovedError as moved:
                bucket_url = _moved_bucket_url(source.bucket_url, moved)
                if bucket_url in (None, source.bucket_url):
                    raise
                prefix = source.url.removeprefix(source.bucket_url)
                source = S3Bucket(f"{bucket_url}{prefix}", f"{bucket_url}")
        raise InputError(self.url, "redirects without end", client.remedy)

    def _contents(self, client: Client, folder: str) -> list[ListedFile]:
        return list(self._objects(client, folder, {}))

    def _is_to_be_listed(self, child: ListedFile) -> bool:
        return False

    @property
    def _scope(self) -> str:
        return self.bucket_url

    def _objects(self, client: Client, folder: str, query: dict[str, str]) -> Iterator[ListedFile]:
        prefix = unquote(self.url.removeprefix(self.bucket_url))
        query = {"list-type": "2", "prefix": prefix + folder, **query}
        seen: set[str] = set()
        idle_pages = 0
        for _ in range(_MOST_PAGES):
            url = f"{self.bucket_url}?{urlencode(query, quote_via=quote)}"
            files, token = self._parsed(client, url, lambda page: s3_listing(page, prefix))
            new = [file for file in files if file.path.startswith(folder) and file.path not in seen]
            yield from new
            if token is None:
                return
            seen.update(file.path for file in new)
            idle_pages = 0 if new else idle_pages + 1
            if idle_pages > _MOST_IDLE_PAGES:
                break
            query["continuation-token"] = token
        raise ServerError(self.url + folder, "its listing goes on without end", client.remedy)


def _moved_bucket_url(bucket_url: str, moved: MovedError) -> str | None:
    """Where a bucket is, from S3's answer that it is in another region."""
    if moved.location:
        return urljoin(moved.location, urlsplit(moved.location).path.rstrip("/") + "/")
    scheme, host, path, _, _ = urlsplit(bucket_url)
    if moved.endpoint:
        # The bucket is named either at the start of the host, or as the path.
        bucket = path.strip("/") or host.rpartition(".s3")[0]
        is_named = not bucket or moved.endpoint.startswith(f"{bucket}.")
        return f"{scheme}://{moved.endpoint}/{'' if is_named else f'{bucket}/'}"
    if re.fullmatch(r"[a-z0-9-]+", moved.region):
        amazon = r"\bs3([.-][\w-]+)?(?=\.amazonaws\.com$)"
        return f"{scheme}://{re.sub(amazon, f's3.{moved.region}', host)}{path}"
    return None


@dataclass(frozen=True)
class WebFolder(ArchiveHost):
    """An archive on a web server that lists its folders, as Apache does."""

    def children(self, client: Client, folder: str) -> list[ListedFile]:
        url = self.url + folder
        return self._parsed(client, url, lambda page: web_listing(page, url, folder))

    def volumes(self, client: Client) -> tuple[ArchiveHost, list[str]]:
        # This first request alone may be redirected anywhere, since archives move.
        try:
            page, url = client.read(self.url)
        except RefusedError:
            # S3 does not list a folder at its address, so this may be http://host/bucket/prefix.
            if bucket := re.match(r"\w+://[^/]+/[^/]+/", self.url):
                with suppress(InputError):
                    return S3Bucket(self.url, bucket[0]).volumes(client)
            raise
        url = urljoin(url, ".")
        if b"<ListBucketResult" in page:
            return S3Bucket(url, url).volumes(client)
        source, children = WebFolder(url), web_listing(page, url, "")
        if children is None and b"CORADR" in page.upper():
            children = source.children(client, "")
        return _volumes_among(source, client, children or [])


def _volumes_among(
    source: ArchiveHost, client: Client, children: list[ListedFile]
) -> tuple[ArchiveHost, list[str]]:
    """The volumes among a source's children, or else in its RADAR folder, as in the USGS's."""
    paths = sorted(child.path for child in children)
    if volumes := list(filter(VOLUME.fullmatch, paths)):
        return source, volumes
    if "RADAR/" in paths and not source.url.endswith("/RADAR/"):
        return replace(source, url=f"{source.url}RADAR/").volumes(client)
    raise InputError(source.name, "holds no CORADR volume", f"Give `archive` {_CHOICES}")


def host_named(archive: StrPath | None) -> ArchiveHost:
    """The source that `archive` or BIDR_GEO_ARCHIVE names, else the USGS's. Makes no request."""
    name = os.fspath(archive or os.environ.get("BIDR_GEO_ARCHIVE") or "usgs")
    if not isinstance(archive, os.PathLike):
        name = _NAMED.get(name.lower(), name)
    scheme, is_url, address = name.partition("://")
    scheme, address = scheme.lower(), address.rstrip("/") + "/"
    if not is_url or scheme == "file":
        folder = Path(url2pathname(address) if is_url else name).expanduser()
        if not folder.is_dir():
            raise InputError(folder, "is not a folder", f"Give `archive` {_CHOICES}")
        return LocalFolder(folder.resolve().as_uri().rstrip("/") + "/")
    if scheme not in ("s3", "http", "https") or address.startswith("/"):
        raise OptionError(f"`archive` cannot be {name!r}. Use {_CHOICES}.")
    if scheme == "s3":
        bucket, _, prefix = address.partition("/")
        return S3Bucket(_bucket_url(bucket) + quote(prefix), _bucket_url(bucket))
    url = f"{scheme}://{address}"
    return S3Bucket(url, match[0]) if (match := _AMAZON_BUCKET.match(url)) else WebFolder(url)


def _bucket_url(bucket: str) -> str:
    if endpoint := os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL"):
        return f"{endpoint.rstrip('/')}/{bucket}/"
    region = ".us-west-2" if bucket == _USGS_BUCKET else ""
    return f"https://{bucket}.s3{region}.amazonaws.com/"
