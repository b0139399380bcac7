"""The suite's guard. Its events are raised by hand, so no connection is ever attempted."""

import socket
import subprocess
import sys

import pytest

from tests.support.loopback import take_attempts

OUTSIDE = [
    ("socket.connect", None, ("192.0.2.1", 443)),
    ("socket.connect", None, ("2001:db8::1", 443, 0, 0)),
    ("socket.sendto", None, ("192.0.2.1", 53)),
    ("socket.getaddrinfo", "archive.invalid", 443, 0, 0, 0),
    ("socket.getaddrinfo", b"127.0.0.1.invalid", 443, 0, 0, 0),
    ("socket.gethostbyname", "archive.invalid"),
]


@pytest.mark.parametrize("event", OUTSIDE, ids=str)
def test_anything_but_loopback_is_stopped_and_recorded(event):
    with pytest.raises(PermissionError, match="only loopback"):
        sys.audit(*event)
    assert [attempt.split()[0] for attempt in take_attempts()] == [event[0]]


def test_a_real_connection_raises_the_events_that_are_guarded():
    script = """
import socket, sys
sys.addaudithook(lambda event, arguments: event.startswith("socket.") and print(event))
with socket.create_server(("127.0.0.1", 0)) as server:
    socket.create_connection(server.getsockname()).close()
"""
    events = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"socket.getaddrinfo", "socket.connect"} <= set(events)


def test_loopback_is_allowed():
    with socket.create_server(("127.0.0.1", 0)) as server:
        socket.create_connection(("localhost", server.getsockname()[1])).close()
    assert take_attempts() == []


def test_a_test_fails_even_if_its_child_process_hides_the_error(root, tmp_path):
    child = f"import sys; sys.audit{OUTSIDE[0]}"
    (tmp_path / "test_it.py").write_text(
        f"import subprocess, sys\ndef test_it(): subprocess.run([sys.executable, '-c', {child!r}])"
    )
    options = ["-p", "tests.support.loopback", "--disable-plugin-autoload", "-c", "/dev/null"]
    options += ["-p", "no:cacheprovider"]
    command = [sys.executable, "-m", "pytest", *options, "--rootdir", tmp_path, tmp_path]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert done.returncode == 1
    assert "but there was: socket.connect for 192.0.2.1" in done.stdout
