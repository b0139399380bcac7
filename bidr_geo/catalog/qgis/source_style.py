"""The .qml file that gives a mosaic's _source.tif its key when it is opened without a project."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from bidr_geo import atomic
from bidr_geo.catalog.qgis.raster_styles import source_renderer
from bidr_geo.results import MosaicSwath
from bidr_geo.vector.styles import QGIS_VERSION


def _sealed(document: bytes) -> bytes:
    """The document after a first line by which an edit shows."""
    return f"<!-- bidr-geo {hashlib.sha256(document).hexdigest()} -->\n".encode() + document


def _is_ours(style: Path) -> bool:
    with suppress(OSError):
        content = style.read_bytes()
        return content == _sealed(content.partition(b"\n")[2])
    return False


def _style(swaths: Sequence[MosaicSwath]) -> bytes:
    root = Element("qgis", version=QGIS_VERSION, styleCategories="Symbology")
    SubElement(root, "pipe").append(source_renderer(swaths))
    return _sealed(tostring(root, "unicode").encode())


def write_source_style(companion: Path, swaths: Sequence[MosaicSwath]) -> None:
    """Write the style beside `companion`, unless the user has saved one there."""
    atomic.write_if_ours(companion.with_suffix(".qml"), _style(swaths), _is_ours)


def renew_source_style(companion: Path, swaths: Sequence[MosaicSwath]) -> None:
    """Replace a style of ours that was written for other swaths."""
    style = companion.with_suffix(".qml")
    if _is_ours(style) and not atomic.is_marked(style, _style(swaths).partition(b"\n")[0]):
        write_source_style(companion, swaths)


def remove_source_style(companion: Path) -> None:
    """Remove the style of a companion that is gone, unless it is the user's."""
    if _is_ours(style := companion.with_suffix(".qml")):
        atomic.remove(style)
