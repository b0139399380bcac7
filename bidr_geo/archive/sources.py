"""The three kinds of place that hold an archive: an S3 bucket, a web server, and a folder."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote, unquote, urlencode, urljoin
from urllib.request import url2pathname

from bidr_geo.archive.connection import Client, RefusedError, ServerError, TransientError
from bidr_geo.archive.layout import DATA_FOLDER, VOLUME, is_wanted
from bidr_geo.archive.listings import ListedFile, s3_listing, web_listing
from bidr_geo.errors import InputError, OptionError
from bidr_geo.options import StrPath
from bidr_geo.pds3.source import reading

T = TypeVar("T")

_USGS_BUCKET = "asc-pds-cassini"
_NAMED = {
    "usgs": f"s3://{_USGS_BUCKET}/RADAR/",
    "jpl": "https://planetarydata.jpl.nasa.gov/img/data/cassini/cassini_orbiter/",
}
_AMAZON_BUCKET = re.compile(r"https?://[^/]+\.s3([.-][\w-]+)?\.amazonaws\.com/", re.IGNORECASE)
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

    def files(self, client: Client, volume: str) -> list[ListedFile]:
        """A volume's products, labels and format files."""
        return list(filter(is_wanted, self._descendants(client, volume)))

    def volumes(self, client: Client) -> tuple["ArchiveHost", list[str]]:
        """The source at which the volumes were found, and the folders of those."""
        return _volumes_among(self, client, self.children(client, ""))

    def _descendants(self, client: Client, folder: str) -> Iterator[ListedFile]:
        for child in self.children(client, folder):
            if DATA_FOLDER.fullmatch(child.path):
                yield from self._descendants(client, child.path)
            else:
                yield child

    def _parsed(self, client: Client, url: str, parse: Callable[[bytes], T | None]) -> T:
        """A page as `parse` reads it. An error page in its place is not taken for an empty list."""

        def attempt() -> T:
            parsed = parse(client.read_once(url, within=self._scope)[0])
            if parsed is None:
                raise TransientError("the server sent something other than a listing")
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

    def _descendants(self, client: Client, folder: str) -> Iterator[ListedFile]:
        return self._objects(client, folder, {})

    @property
    def _scope(self) -> str:
        return self.bucket_url

    def _objects(self, client: Client, folder: str, query: dict[str, str]) -> Iterator[ListedFile]:
        prefix = unquote(self.url.removeprefix(self.bucket_url))
        query = {"list-type": "2", "prefix": prefix + folder, **query}
        tokens = set()
        while True:
            url = f"{self.bucket_url}?{urlencode(query, quote_via=quote)}"
            files, token = self._parsed(client, url, lambda page: s3_listing(page, prefix))
            yield from (file for file in files if file.path.startswith(folder))
            if token is None:
                return
            if token in tokens:
                raise ServerError(url, "the listing repeats itself without end", client.remedy)
            tokens.add(token)
            query["continuation-token"] = token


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
        return _volumes_among(WebFolder(url), client, web_listing(page, url, "") or [])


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
