"""An audit hook that stops connections and name look-ups, unless they are for loopback."""

import os
import sys

LOG_VARIABLE = "BIDR_GEO_TEST_NETWORK_LOG"
_SENDING = ("socket.connect", "socket.sendto", "socket.sendmsg")
_LOOKING_UP = ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr")


def _is_loopback(host):
    import ipaddress

    name = os.fsdecode(host or "localhost")
    try:
        address = ipaddress.ip_address(name)
    except ValueError:
        return name.lower() == "localhost"
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified


def _check(event, arguments):
    if event in _LOOKING_UP:
        host = arguments[0]
    elif event in _SENDING and isinstance(arguments[1], tuple):  # A Unix socket has a path.
        host = arguments[1][0]
    else:
        return
    if not _is_loopback(host):
        attempt = f"{event} for {host}"
        if log := os.environ.get(LOG_VARIABLE):
            with open(log, "a") as stream:
                print(attempt, file=stream)
        raise PermissionError(f"The tests reach only loopback: {attempt}")


def install():
    sys.addaudithook(_check)
