"""Downloading one file so that it can be resumed, and appears whole or not at all."""

import json
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import chain
from pathlib import Path

import requests

from bidr_geo import atomic
from bidr_geo.archive import checks
from bidr_geo.archive.cache import FORMAT
from bidr_geo.archive.connection import Client, RefusedError, TransientError
from bidr_geo.archive.listings import ListedFile
from bidr_geo.archive.sources import ArchiveHost, LocalFolder, S3Bucket
from bidr_geo.errors import InputError
from bidr_geo.pds3.source import FileBytes

_COPY_BYTES = 1 << 22


@dataclass(frozen=True)
class _Identity:
    """What a response says of the whole file, by which a change to that is noticed."""

    url: str
    etag: str
    last_modified: str
    size: int | None

    @classmethod
    def of(cls, url: str, response: requests.Response) -> "_Identity":
        headers = response.headers
        if response.status_code == 206:
            size = headers.get("Content-Range", "").rpartition("/")[2]
        else:
            is_encoded = headers.get("Content-Encoding", "identity") != "identity"
            size = "" if is_encoded else headers.get("Content-Length", "")
        known_size = int(size) if size.isdecimal() else None
        return cls(url, headers.get("ETag", ""), headers.get("Last-Modified", ""), known_size)

    @property
    def validator(self) -> str:
        """For If-Range, which takes no weak ETag."""
        return self.etag if self.etag and not self.etag.startswith("W/") else self.last_modified

    @property
    def can_resume(self) -> bool:
        """Whether parts of two different files could not be joined unnoticed."""
        return isinstance(self.size, int) and self.validator.isprintable() and bool(self.validator)


class Download:
    """One listed file on its way to `path`.

    Until it is whole and checked, it is a hidden .part file beside `path`, with a .json file that
    says what it is a part of. Another thread may read `received`, the bytes that it has so far.
    """

    def __init__(self, source: ArchiveHost, listed: ListedFile, path: Path) -> None:
        self.source, self.listed, self.path = source, listed, path
        self.url = source.url + listed.path
        self._part = path.with_name(f".{path.name}.part")
        self._identity_file = path.with_name(f".{path.name}.part.json")
        self._identity = self._resumable_identity()
        self.received = self._furthest = self._part.stat().st_size if self._identity else 0
        self._has_md5_etag = isinstance(source, S3Bucket)

    def run(
        self,
        client: Client,
        relist: Callable[[ListedFile], ListedFile] = lambda listed: listed,
        make_way: Callable[[Path], None] = lambda new: None,
    ) -> None:
        """Download and check the file, twice if the first copy is wrong.

        `relist` gives the archive's present listing of a file, which may have changed. `make_way`
        is given the whole file just before that takes its name.
        """
        with atomic.writing(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            for _ in range(2):
                self._transfer(client)
                fault = self._fault()
                if fault and (current := relist(self.listed)) != self.listed:
                    self.listed = current
                    fault = self._fault()
                if not fault:
                    make_way(self._part)
                    atomic.replace(self._part, self.path)
                    self._identity_file.unlink(missing_ok=True)
                    return
                self._discard()
        raise InputError(
            self.url, f"what arrived {fault}", "Try again later, or name another `archive`"
        )

    def _resumable_identity(self) -> _Identity | None:
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
            stored = json.loads(self._identity_file.read_bytes())
            identity = _Identity(**stored["identity"])
            is_ours = stored["format"] == FORMAT and identity.url == self.url
            if is_ours and identity.can_resume and self._part.is_file():
                return identity
        return None

    def _discard(self) -> None:
        self._part.unlink(missing_ok=True)
        self._identity_file.unlink(missing_ok=True)
        self._identity, self.received = None, 0

    def _transfer(self, client: Client) -> None:
        if isinstance(self.source, LocalFolder):
            self._copy(FileBytes.of_file(self.source.path_of(self.listed.path)), client)
            return
        try:
            client.retrying(self.url, lambda: self._attempt(client))
        except RefusedError as error:
            remedy = "The index may be out of date: pass `refresh`, or name another `archive`"
            raise RefusedError(error.path, error.cause, remedy) from error

    def _copy(self, original: FileBytes, client: Client) -> None:
        self._discard()
        try:
            self._append(original.pieces(0, original.size, _COPY_BYTES, verify=False), client)
        except BaseException:
            self._discard()
            raise

    def _attempt(self, client: Client) -> None:
        """Make one request, for the rest of the file if that is safe."""
        known = self._identity if self._identity and self._identity.can_resume else None
        if known and self.received == known.size:
            return
        headers = {"Range": f"bytes={self.received}-"} if known and self.received else {}
        if headers and known:
            headers["If-Range"] = known.validator
        try:
            with client.get(self.url, headers, within=self.source.url) as response:
                self._receive(client, response)
        except TransientError as error:
            made_progress = self.received > self._furthest
            self._furthest = max(self.received, self._furthest)
            raise type(error)(str(error), made_progress=made_progress) from error

    def _receive(self, client: Client, response: requests.Response) -> None:
        identity, chunks = _Identity.of(self.url, response), client.chunks(response)
        # Other servers' ETags may look like MD5s, as S3's do for objects under a managed key.
        is_s3 = isinstance(self.source, S3Bucket) or "x-amz-request-id" in response.headers
        is_managed = "kms" in response.headers.get("x-amz-server-side-encryption", "")
        self._has_md5_etag = is_s3 and not is_managed
        if response.status_code == 200:
            # Looked at first, so that an error page does not cost what has been received.
            first = next(chunks, b"")
            if checks.is_web_page(first):
                raise TransientError("the server sent a web page in place of the file")
            self._start_again(identity)
            chunks = chain([first], chunks)
        elif (
            identity != self._identity
            or not identity.can_resume
            or _range_start(response) != self.received
        ):
            # Some servers ignore If-Range, and send a range of the changed file.
            self._discard()
            raise TransientError("the file changed while it was downloaded")
        self._append(chunks, client)
        if identity.size is not None and self.received < identity.size:
            raise TransientError("the connection was cut before its end")

    def _start_again(self, identity: _Identity) -> None:
        self._discard()
        self._identity = identity
        self._identity_file.write_text(json.dumps({"format": FORMAT, "identity": asdict(identity)}))

    def _append(self, chunks: Iterable[bytes], client: Client) -> None:
        size, rounding = self.listed.size, self.listed.rounding
        announced = self._identity and self._identity.size
        with open(self._part, "ab") as stream:
            for chunk in chunks:
                client.wait(0)
                stream.write(chunk)
                stream.flush()
                self.received += len(chunk)
                # A body of no stated length must not fill the disk.
                if not announced and size is not None and self.received > 2 * (size + rounding):
                    return

    def _fault(self) -> str | None:
        identity = self._identity
        if identity and identity.size not in (None, self._part.stat().st_size):
            return f"has {self._part.stat().st_size} bytes, but {identity.size} were announced"
        md5 = checks.md5_in(self.listed.stamp) or checks.md5_in(identity.etag if identity else "")
        return checks.fault(self._part, self.listed, md5 if self._has_md5_etag else None)


def _range_start(response: requests.Response) -> int | None:
    match = re.match(r"bytes ([0-9]+)-", response.headers.get("Content-Range", ""))
    return int(match[1]) if match else None
