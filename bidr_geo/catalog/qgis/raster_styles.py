"""How QGIS draws an image: backscatter in grey, beams and sources by category, others in a ramp."""

import hashlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from bidr_geo import atomic, colours
from bidr_geo.catalog.qgis.colour_scales import Range
from bidr_geo.catalog.qgis.xml import add_texts
from bidr_geo.colours import Colour
from bidr_geo.errors import printable
from bidr_geo.figures.band_colours import BEAM_MASK, is_backscatter, ramp_of
from bidr_geo.formats.provenance import BandInfo
from bidr_geo.inputs.outputs.folder import key_label
from bidr_geo.raster.bands import power_of
from bidr_geo.results import MosaicSwath
from bidr_geo.vector.styles import QGIS_VERSION

# With this many steps, linear power comes within one grey level of the same power in dB.
_GREY_STEPS = 17


def renderer(band: BandInfo, limits: Range) -> Element:
    """The renderer of an image's first band, between physical limits (dB for any backscatter)."""
    if band["name"] == BEAM_MASK:
        return _beams()
    low, high = limits
    if not is_backscatter(band):
        ramp = ramp_of(band)
        values = [low + (high - low) * index / (len(ramp) - 1) for index in range(len(ramp))]
        return _ramp([(v, colour, f"{v:.4g}") for v, colour in zip(values, ramp, strict=True)])
    if band["units"] == "dB":
        return _grey(low, high)
    # QGIS has no logarithmic stretch, so linear power gets greys at equal steps in dB.
    levels = range(0, 256, 255 // _GREY_STEPS)
    in_db = {grey: low + (high - low) * grey / 255 for grey in levels}
    return _ramp([(power_of(db), (g, g, g), f"{db:.1f} dB") for g, db in in_db.items()])


def _root(kind: str) -> Element:
    return Element("rasterrenderer", type=kind, opacity="1", alphaBand="-1", band="1")


def _hex(colour: Colour) -> str:
    return "#{:02x}{:02x}{:02x}".format(*colour)


def _grey(low: float, high: float) -> Element:
    root = _root("singlebandgray")
    root.attrib.update(grayBand="1", gradient="BlackToWhite")
    contrast = SubElement(root, "contrastEnhancement")
    add_texts(contrast, minValue=low, maxValue=high, algorithm="StretchToMinimumMaximum")
    return root


def _beams() -> Element:
    masks = sorted(range(1, 32), key=lambda mask: (mask.bit_count(), mask))
    return _palette(
        (mask, colours.beam_colour(mask), "beam " + "+".join(map(str, colours.beams_of(mask))))
        for mask in masks
    )


def source_renderer(swaths: Sequence[MosaicSwath]) -> Element:
    """The renderer of a mosaic's _source.tif, which names each swath that can be seen."""
    return _palette(
        (number, colours.source_colour(number), key_label(swath))
        for number, swath in enumerate(swaths, 1)
        if swath.share != 0
    )


def _palette(entries: Iterable[tuple[int, Colour, str]]) -> Element:
    """One colour and label for each value."""
    root = _root("paletted")
    palette = SubElement(root, "colorPalette")
    for value, colour, label in entries:
        style = {"value": str(value), "color": _hex(colour), "alpha": "255"}
        SubElement(palette, "paletteEntry", style, label=printable(label))
    return root


def _ramp(stops: Sequence[tuple[float, Colour, str]]) -> Element:
    """Colours interpolated between stops, each a value, its colour and its label."""
    low, high = str(stops[0][0]), str(stops[-1][0])
    root = _root("singlebandpseudocolor")
    root.attrib.update(classificationMin=low, classificationMax=high)
    shader = SubElement(SubElement(root, "rastershader"), "colorrampshader")
    shader.attrib.update(colorRampType="INTERPOLATED", minimumValue=low, maximumValue=high)
    for value, colour, label in stops:
        SubElement(shader, "item", value=str(value), color=_hex(colour), alpha="255", label=label)
    legend = {"minimumLabel": stops[0][2], "maximumLabel": stops[-1][2]}
    SubElement(shader, "rampLegendSettings", legend, useContinuousLegend="1", orientation="2")
    return root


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
