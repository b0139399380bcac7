"""The .aux.xml file in which GDAL keeps what it cannot, or may not, store in a dataset itself.

It holds three sorts of thing: a CRS of ours that GeoTIFF cannot express, statistics that any
viewer leaves behind, and what the user added, such as notes, colours or a new position.
"""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from bidr_geo.errors import OptionError
from bidr_geo.formats.provenance import RasterInfo

_POSITION_TAGS = ("SRS", "GeoTransform", "GCPList")
# GDAL copies these from the dataset when it saves the statistics.
_DERIVED_DOMAINS = ("IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "BIDR_GEO")
# So it does a GeoPackage's own metadata, when QGIS 3.44 has only looked at the file.
_DERIVED_KEYS = ("STATISTICS_", "BIDR_GEO_", "SOURCE_PRODUCTS", "SOURCE_VERSION", "SIMULATED")


def sidecar_of(path: Path) -> Path:
    """Where GDAL looks for the .aux.xml of the dataset at `path`."""
    return path.with_name(f"{path.name}.aux.xml")


def _is_derived(element: Element, ours: RasterInfo) -> bool:
    """Whether an element says only what we wrote, or what can be computed from the pixels."""
    if element.tag == "SRS":
        return "crs" in ours and _is_same_crs(element.text or "", ours["crs"])
    if element.tag == "Description":
        return any(element.text == band["name"] for band in ours.get("bands", []))
    if element.tag == "MDI":
        return element.get("key", "").startswith(_DERIVED_KEYS)
    if element.tag in ("Metadata", "PAMRasterBand"):
        return len(element) == 0 or element.get("domain") in _DERIVED_DOMAINS
    return element.tag == "Histograms"


def _remove_derived(parent: Element, ours: RasterInfo) -> None:
    for child in list(parent):
        _remove_derived(child, ours)
        if _is_derived(child, ours):
            parent.remove(child)


def _is_same_crs(first: str, second: str) -> bool:
    """Compare by meaning, since GDAL respells a CRS whenever it saves the sidecar."""
    from bidr_geo.projection.crs import same_map  # Imports pyproj.

    try:
        return same_map(first, second)
    except OptionError:
        return False


def users_additions(path: Path, ours: RasterInfo) -> Element | None:
    """What the user added to the sidecar of `path`, as a document; None if nothing.

    `ours` describes the dataset as we wrote it. A sidecar that cannot be read counts as one
    that gives it another position.
    """
    try:
        root = ElementTree.parse(sidecar_of(path)).getroot()
    except FileNotFoundError:
        return None
    except (OSError, ElementTree.ParseError, ValueError, LookupError):
        return ElementTree.fromstring("<PAMDataset><GeoTransform/></PAMDataset>")
    _remove_derived(root, ours)
    return root if len(root) else None


def gives_a_position(additions: Element | None) -> bool:
    """Whether they override the dataset's georeferencing, and so fit no other dataset."""
    return additions is not None and any(child.tag in _POSITION_TAGS for child in additions)


def merged(ours: bytes | None, additions: Element | None) -> bytes | None:
    """One sidecar of our own and the user's additions; None if there is neither."""
    if additions is None:
        return ours
    root = ElementTree.fromstring(ours) if ours else Element("PAMDataset")
    root.extend(additions)
    return ElementTree.tostring(root, "unicode").encode()
