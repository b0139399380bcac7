"""A web server on loopback that fails as it is told to: cuts, stalls, 503s and wrong bytes."""

import hashlib
import re
import threading
from collections import defaultdict
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import urlsplit


class FaultyServer(ThreadingHTTPServer):
    """Serves `folder` with listings, ETags and ranges.

    `faults` maps the end of a path to a list of functions. Each spoils one reply to that path, by
    changing its `status`, `headers` or `body`, or by setting `cut_at` or `stall_at` to a number of
    bytes. `always` spoils every reply. `requests` records each path and its headers.
    """

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.url = folder, f"http://127.0.0.1:{self.server_port}/"
        self.faults, self.always, self.requests = defaultdict(list), lambda reply: None, []
        self.honours_range = self.honours_if_range = True
        self.etag = lambda content: f'"v-{hashlib.sha1(content).hexdigest()}"'
        self.connections, self.stopping = [], threading.Event()

    def requests_for(self, ending):
        return [headers for path, headers in self.requests if path.endswith(ending)]


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    def handle(self):
        self.server.connections.append(self.client_address)
        with suppress(ConnectionError):
            super().handle()

    def do_GET(self):
        server, path = self.server, urlsplit(self.path).path
        server.requests.append((self.path, self.headers))
        reply = self._sound_reply(server.folder / path.lstrip("/"))
        reply.path, reply.cut_at, reply.stall_at = path, None, None
        server.always(reply)
        for ending, faults in list(server.faults.items()):
            if path.endswith(ending) and faults:
                faults.pop(0)(reply)
        self.send_response(reply.status)
        for name, value in ({"Content-Length": len(reply.body)} | reply.headers).items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        end = reply.cut_at if reply.stall_at is None else reply.stall_at
        self.wfile.write(reply.body[:end])
        if reply.stall_at is not None:
            server.stopping.wait()
        self.close_connection = end is not None

    def _sound_reply(self, path):
        if path.is_dir():
            return SimpleNamespace(status=200, headers={}, body=_listing(path))
        if not path.is_file():
            return SimpleNamespace(status=404, headers={}, body=b"<html>Not Found</html>")
        server, content = self.server, path.read_bytes()
        headers = {"ETag": server.etag(content)}
        wanted = re.fullmatch(r"bytes=(\d+)-\d*", self.headers.get("Range", ""))
        is_same = self.headers.get("If-Range", headers["ETag"]) == headers["ETag"]
        if not (wanted and server.honours_range and (is_same or not server.honours_if_range)):
            return SimpleNamespace(status=200, headers=headers, body=content)
        start = int(wanted[1])
        if start >= len(content):
            return SimpleNamespace(status=416, headers={}, body=b"")
        headers["Content-Range"] = f"bytes {start}-{len(content) - 1}/{len(content)}"
        return SimpleNamespace(status=206, headers=headers, body=content[start:])


def _listing(folder):
    lines = []
    for path in sorted(folder.iterdir()):
        name, size = (f"{path.name}/", "-") if path.is_dir() else (path.name, path.stat().st_size)
        lines.append(f'<a href="{name}">{name}</a> 2020-01-01 00:00 {size}')
    return "\n".join(["<html><h1>Index of a folder</h1><pre>", *lines, "</pre></html>"]).encode()


def spoil(**changes):
    """A fault that sets these attributes of a reply."""
    return lambda reply: vars(reply).update(changes)


def flip_a_byte(reply):
    middle = len(reply.body) // 2
    reply.body = reply.body[:middle] + bytes([reply.body[middle] ^ 1]) + reply.body[middle + 1 :]


@contextmanager
def serving(folder):
    with FaultyServer(folder) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.005,))
        thread.start()
        try:
            yield server
        finally:
            server.stopping.set()
            server.shutdown()
            thread.join()
