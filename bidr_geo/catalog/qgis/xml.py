"""Helpers for the XML of projects and virtual rasters."""

import warnings
from functools import lru_cache
from xml.etree.ElementTree import Element, SubElement

from bidr_geo.errors import WARNING_FILTERS, printable
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.projection.crs import anonymous_wkt, crs_of


def add_texts(parent: Element, **children: object) -> None:
    """Add a child element for each keyword, with its value as text."""
    for name, text in children.items():
        SubElement(parent, name).text = printable(str(text))


def add_extent(parent: Element, tag: str, extent: Bounds) -> None:
    left, bottom, right, top = extent
    add_texts(SubElement(parent, tag), xmin=left, ymin=bottom, xmax=right, ymax=top)


@lru_cache(maxsize=256)
def proj_string(definition: str) -> str:
    with WARNING_FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # That a PROJ string says less than the WKT.
        return crs_of(definition).to_proj4().replace(" +type=crs", "")


@lru_cache(maxsize=32)
def crs_element(definition: str) -> Element:
    """A CRS as QGIS stores it. The element is shared, so do not change it."""
    crs, element = crs_of(definition), Element("spatialrefsys")
    add_texts(
        element,
        wkt=anonymous_wkt(definition),
        proj4=proj_string(definition),
        srsid=0,
        authid="",
        description=crs.name,
        geographicflag=str(crs.is_geographic).lower(),
    )
    return element
