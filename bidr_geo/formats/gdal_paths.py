"""Handing a path to GDAL, whose Python libraries take only names that are valid UTF-8."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# Python keeps each byte of a file name that is not UTF-8 as one of these characters.
_UNDECODED = re.compile("[\udc80-\udcff]")


@contextmanager
def gdal_path(path: Path) -> Iterator[Path]:
    """Yield an absolute name under which GDAL can read `path` and its sidecars in the block.

    A name in another encoding, such as Latin-1, is reached through temporary symbolic links.
    """
    path = path.absolute()
    if not _UNDECODED.search(str(path)):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="bidr-geo-") as links:
        for name in os.listdir(path.parent):
            if name.startswith(path.stem):
                Path(links, _UNDECODED.sub("_", name)).symlink_to(path.with_name(name))
        yield Path(links, _UNDECODED.sub("_", path.name))
