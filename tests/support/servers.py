"""Real servers on loopback: Apache, and moto's S3. scripts/install_test_servers installs them."""

import os
import shutil
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import requests

_OWN_MOTO = Path(__file__).parents[2] / ".venv" / "moto" / "bin"
APACHE = shutil.which("apache2") or shutil.which("apache2", path="/usr/sbin")
MOTO = shutil.which(os.environ.get("MOTO_SERVER", "moto_server")) or shutil.which(
    "moto_server", path=_OWN_MOTO
)
JPL_PATH = "/img/data/cassini/cassini_orbiter/"

# JPL's listings are tables. /pre/ and /plain/ show the same files in Apache's other two styles.
_APACHE_CONFIGURATION = """
{modules}
ServerName localhost
Listen 127.0.0.1:{port}
User nobody
Group nogroup
PidFile "{run}/pid"
ErrorLog "{run}/errors"
CustomLog "{run}/requests" "%m %U %>s %B"
TypesConfig /dev/null
DocumentRoot "{files}"
Options Indexes FollowSymLinks
Redirect permanent /old/ {jpl}
Alias {jpl} "{files}/"
Alias /pre/ "{files}/"
Alias /plain/ "{files}/"
<Location {jpl}>
    IndexOptions FancyIndexing HTMLTable IconsAreLinks
    IndexStyleSheet /style.css
    DefaultIcon /icons/unknown.gif
</Location>
<Location /pre/>
    IndexOptions FancyIndexing
</Location>
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def _running(command, port, environment=None):
    """Start a server, and yield its address once it listens."""
    # A session of its own, since Apache signals its whole process group when it stops.
    server = subprocess.Popen(
        command,
        env=environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        deadline = time.monotonic() + 120
        while not _listens(port):
            assert server.poll() is None and time.monotonic() < deadline, f"{command} did not start"
            time.sleep(0.05)
        yield f"http://127.0.0.1:{port}"
    finally:
        server.terminate()
        server.wait()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def apache(files, run):
    """Serve the folder `files`, which anyone must be able to read. Logs go to the folder `run`."""
    port, names = free_port(), ("mpm_event", "authz_core", "alias", "autoindex", "dir", "mime")
    modules = [f"LoadModule {n}_module /usr/lib/apache2/modules/mod_{n}.so" for n in names]
    (run / "httpd.conf").write_text(
        _APACHE_CONFIGURATION.format(
            modules="\n".join(modules), port=port, run=run, files=files, jpl=JPL_PATH
        )
    )
    return _running([APACHE, "-d", run, "-f", run / "httpd.conf", "-DFOREGROUND"], port)


def moto(keys_a_page=1000):
    port = free_port()
    environment = os.environ | {
        "MOTO_S3_DEFAULT_MAX_KEYS": str(keys_a_page),
    }
    return _running([MOTO, "-H", "127.0.0.1", "-p", str(port)], port, environment)


def upload(bucket_url, files):
    """Make a public bucket of `files`, which maps each key to a path."""
    with requests.Session() as session, ThreadPoolExecutor(2) as pool:
        session.headers["x-amz-acl"] = "public-read"
        session.put(bucket_url).raise_for_status()

        def put(key):
            session.put(f"{bucket_url}/{key}", files[key].read_bytes()).raise_for_status()

        list(pool.map(put, files))
