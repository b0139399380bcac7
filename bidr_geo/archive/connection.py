"""HTTP requests with time-outs and retries. No other module opens a connection."""

import queue
import re
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import TypeVar
from urllib.parse import unquote, urljoin

import requests
import urllib3

from bidr_geo.errors import FileError, InputError
from bidr_geo.version import __version__

T = TypeVar("T")

CONNECTIONS = 4
CONNECT_SECONDS, SILENCE_SECONDS = 10.0, 20.0
BACK_OFF_SECONDS: tuple[float, ...] = (0.5, 1, 2, 4)
LONGEST_RETRY_AFTER_SECONDS = 300
_BUSY_STATUSES = (408, 429, 500, 502, 503, 504)
_REDIRECTS = 10
# After so many requests in a row have failed for good, the rest get one attempt each.
_FAILURES_IN_A_ROW = 2 * CONNECTIONS
_CHUNK_BYTES = 1 << 18
_LARGEST_PAGE_BYTES = 64 << 20

Item = TypeVar("Item")
Result = TypeVar("Result")

_TICK_SECONDS = 0.1
_STOPPING_SECONDS = 2


class TransientError(Exception):
    """A failure that another attempt may not meet. Its text is the cause.

    `made_progress` marks an attempt that got further than those before it.
    """

    def __init__(self, cause: str, *, made_progress: bool = False) -> None:
        super().__init__(cause)
        self.made_progress = made_progress


class NoConnectionError(TransientError):
    """No server answered."""


class ServerError(InputError):
    """The server kept failing, in a way that may pass."""


class UnreachableError(ServerError):
    """No server answered, however often it was tried."""


class RefusedError(InputError):
    """The server has no such file, or will not give it."""


class MovedError(RefusedError):
    """The server sends the request elsewhere.

    Attributes:
        location: The URL that it gives, if any.
        endpoint: The host that S3 names instead, for a bucket in another region.
        region: That region, if S3 names it.
    """

    location = endpoint = region = ""


class CancelledError(Exception):
    """Raised in a thread whose client was closed, as after Ctrl-C."""


class Client:
    """Makes requests for several threads, each on a connection of its own.

    The proxy and certificate variables apply, as `requests` reads them.

    Args:
        remedy: What an error tells the user to do when a server fails.
    """

    def __init__(self, remedy: str) -> None:
        self.remedy = remedy
        self._session = requests.Session()
        # Compression in transit would change what sizes and ranges refer to.
        self._session.headers.update(
            {"User-Agent": f"bidr-geo/{__version__}", "Accept-Encoding": "identity"}
        )
        # Without this, a password in ~/.netrc would be sent, and S3 refuses such a request.
        self._session.auth = lambda request: request
        self._closed = threading.Event()
        self._has_answered = False
        self._not_before = 0.0
        self._failures_in_a_row = 0
        self._unreachable_because: str | None = None

    @property
    def is_closed(self) -> bool:
        """Whether `close` was called."""
        return self._closed.is_set()

    def close(self) -> None:
        """Close the connections, and make every thread that uses them give up."""
        self._closed.set()
        self._session.close()

    def retrying(self, url: str, attempt: Callable[[], T]) -> T:
        """Call `attempt` until it raises no `TransientError`, waiting longer each time."""
        failures = 0
        while self._unreachable_because is None:
            try:
                result = attempt()
            except TransientError as error:
                failures = 0 if error.made_progress else failures
                if failures < self._retries(error):
                    self.wait(BACK_OFF_SECONDS[failures])
                    failures += 1
                elif isinstance(error, NoConnectionError):
                    self._unreachable_because = str(error)
                else:
                    self._failures_in_a_row += 1
                    raise ServerError(url, str(error), self.remedy) from error
            else:
                self._failures_in_a_row = 0
                return result
        raise UnreachableError(url, self._unreachable_because, self.remedy)

    def _retries(self, error: TransientError) -> int:
        if self._failures_in_a_row >= _FAILURES_IN_A_ROW and not error.made_progress:
            return 0
        # Someone who has no connection at all should hear of it at once.
        is_offline = isinstance(error, NoConnectionError) and not self._has_answered
        return 1 if is_offline else len(BACK_OFF_SECONDS)

    def read(self, url: str) -> tuple[bytes, str]:
        """The whole of a small file or page, and the URL that it came from after redirects."""
        return self.retrying(url, lambda: self.read_once(url))

    def read_once(self, url: str, *, within: str = "") -> tuple[bytes, str]:
        """Make one attempt at `read`."""
        with self.get(url, within=within) as response:
            content = self._first_bytes(response, _LARGEST_PAGE_BYTES + 1)
        if len(content) > _LARGEST_PAGE_BYTES:
            raise InputError(url, "is far larger than expected", self.remedy)
        return content, response.url

    def read_start(self, url: str, count: int, *, within: str) -> bytes:
        """The first `count` bytes of a file."""

        def attempt() -> bytes:
            with self.get(url, {"Range": f"bytes=0-{count - 1}"}, within=within) as response:
                return self._first_bytes(response, count)

        return self.retrying(url, attempt)

    def size(self, url: str, *, within: str) -> int | None:
        """A file's size in bytes, if the server tells it."""

        def attempt() -> str:
            with self.get(url, within=within, method="HEAD") as response:
                return response.headers.get("Content-Length", "")

        length = self.retrying(url, attempt)
        return int(length) if length.isdecimal() else None

    def _first_bytes(self, response: requests.Response, count: int) -> bytes:
        content = bytearray()
        for chunk in self.chunks(response):
            content += chunk
            if len(content) >= count:
                break
        return bytes(content[:count])

    @contextmanager
    def get(
        self,
        url: str,
        headers: Mapping[str, str] | None = None,
        *,
        within: str,
        method: str = "GET",
    ) -> Iterator[requests.Response]:
        """Make one attempt. A redirect is followed only to a URL that starts with `within`."""
        target = url
        for _ in range(_REDIRECTS):
            with self._send(method, target, headers) as response:
                if not response.is_redirect:
                    self._check_status(url, response)
                    yield response
                    return
                target = urljoin(target, response.headers["Location"])
            if not target.startswith(within) or ".." in re.split(r"[/\\]", unquote(target)):
                moved = MovedError(url, f"redirects out of the archive, to {target}", self.remedy)
                moved.location = target
                raise moved
        raise InputError(url, "redirects without end", self.remedy)

    def chunks(self, response: requests.Response) -> Iterator[bytes]:
        """The body as it arrives, so that a cut connection loses none of what came before."""
        try:
            while chunk := response.raw.read1(_CHUNK_BYTES, decode_content=True):
                self.wait(0)
                yield chunk
        except urllib3.exceptions.ReadTimeoutError as error:
            raise TransientError("the server stopped sending it") from error
        except urllib3.exceptions.HTTPError as error:
            raise TransientError("the connection was cut before its end") from error

    def wait(self, seconds: float) -> None:
        """Sleep, but raise `CancelledError` as soon as the client is closed."""
        if self._closed.wait(seconds):
            raise CancelledError

    def _send(self, method: str, url: str, headers: Mapping[str, str] | None) -> requests.Response:
        while (pause := self._not_before - time.monotonic()) > 0:
            if pause > LONGEST_RETRY_AFTER_SECONDS:
                cause = f"the server asks for a pause of {pause / 60:.0f} minutes"
                raise ServerError(url, cause, "Try again after that, or name another `archive`")
            self.wait(pause)
        try:
            response = self._session.request(
                method,
                url,
                headers=headers,
                stream=True,
                allow_redirects=False,
                timeout=(CONNECT_SECONDS, SILENCE_SECONDS),
            )
        except requests.ReadTimeout as error:
            raise TransientError("the server did not answer in time") from error
        except requests.ConnectionError as error:
            if error.args and isinstance(error.args[0], urllib3.exceptions.ProtocolError):
                raise TransientError("the server closed the connection") from error
            raise NoConnectionError(f"could not be reached ({_why(error)})") from error
        except (OSError, ValueError) as error:
            raise InputError(url, f"cannot be requested ({error})", self.remedy) from error
        self._has_answered = True
        return response

    def _check_status(self, url: str, response: requests.Response) -> None:
        # 416 answers a range that the file no longer has, which is the caller's to handle.
        is_past_end = response.status_code == 416 and "Range" in response.request.headers
        if response.status_code in (200, 206) or is_past_end:
            return
        cause = f"the server answered {response.status_code} {response.reason or ''}".strip()
        if response.status_code in (301, 307):
            moved, body = MovedError(url, cause, self.remedy), self._first_bytes(response, 4096)
            endpoint = re.search(rb"<Endpoint>([\w.:-]+)</Endpoint>", body)
            moved.endpoint = endpoint[1].decode() if endpoint else ""
            moved.region = response.headers.get("x-amz-bucket-region", "")
            raise moved
        if response.status_code not in _BUSY_STATUSES:
            raise RefusedError(url, cause, self.remedy)
        pause = retry_after(response.headers.get("Retry-After", ""))
        # The pause holds for every thread.
        self._not_before = max(self._not_before, time.monotonic() + pause)
        raise TransientError(cause)


def retry_after(header: str) -> float:
    """The seconds that a Retry-After header asks for, as a count or a date; 0 if neither."""
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", header.strip()):
        return float(header)
    try:
        when = parsedate_to_datetime(header)
    except ValueError:
        return 0
    return max(when.replace(tzinfo=when.tzinfo or UTC).timestamp() - time.time(), 0)


def _why(error: requests.ConnectionError) -> str:
    if isinstance(error, requests.exceptions.ProxyError):
        return "the proxy failed"
    if isinstance(error, requests.exceptions.SSLError):
        return "no secure connection could be made; REQUESTS_CA_BUNDLE names certificates to trust"
    if isinstance(error, requests.ConnectTimeout):
        return "no answer in time"
    system_message = re.search(r"\[(?:Errno|WinError) -?\d+\] ([^'\")]+)", str(error))
    return system_message[1].lower() if system_message else "no connection"


def in_threads(
    client: Client,
    work: Callable[[Item], Result],
    items: Sequence[Item],
    tick: Callable[[], None] = lambda: None,
) -> Generator[tuple[Item, Result | FileError], None, None]:
    """Yield each item with its result, or with its failure, as it is done.

    `tick` is called now and then while nothing is. Leaving early closes `client`. The threads are
    daemons, unlike an executor's, so that Ctrl-C need not wait for a server that has stalled.
    """
    waiting: queue.SimpleQueue[Item] = queue.SimpleQueue()
    done: queue.SimpleQueue[tuple[Item, Result | BaseException]] = queue.SimpleQueue()
    for item in items:
        waiting.put(item)

    def serve() -> None:
        while not client.is_closed:
            try:
                item = waiting.get_nowait()
            except queue.Empty:
                return
            try:
                done.put((item, work(item)))
            except BaseException as error:
                done.put((item, error))

    threads = [
        threading.Thread(target=copy_context().run, args=(serve,), daemon=True)
        for _ in range(min(CONNECTIONS, len(items)))
    ]
    for thread in threads:
        thread.start()
    try:
        for _ in items:
            item, outcome = _next_done(done, tick)
            if isinstance(outcome, BaseException) and not isinstance(outcome, FileError):
                raise outcome
            yield item, outcome
    except BaseException:
        client.close()
        deadline = time.monotonic() + _STOPPING_SECONDS
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))
        raise


def _next_done(done: "queue.SimpleQueue[Result]", tick: Callable[[], None]) -> Result:
    while True:
        try:
            return done.get(timeout=_TICK_SECONDS)
        except queue.Empty:
            tick()
