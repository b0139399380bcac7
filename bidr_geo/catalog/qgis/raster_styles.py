"""How QGIS draws an image: backscatter in grey, beams by category, other planes in a ramp."""

from xml.etree.ElementTree import Element, SubElement

from bidr_geo import colours
from bidr_geo.colours import Colour
from bidr_geo.figures.band_colours import BEAM_MASK, is_backscatter, ramp_of
from bidr_geo.formats.provenance import BandInfo


def _hex(colour: Colour) -> str:
    return "#{:02x}{:02x}{:02x}".format(*colour)


def renderer(band: BandInfo) -> Element:
    """Of band 1. QGIS applies the scale and offset first, so the stretch is physical."""
    low, high = band["stretch"]
    root = Element("rasterrenderer", opacity="1", alphaBand="-1", band="1")
    if is_backscatter(band):
        root.attrib.update(type="singlebandgray", grayBand="1", gradient="BlackToWhite")
        contrast = SubElement(root, "contrastEnhancement")
        SubElement(contrast, "minValue").text = str(low)
        SubElement(contrast, "maxValue").text = str(high)
        SubElement(contrast, "algorithm").text = "StretchToMinimumMaximum"
    elif band["name"] == BEAM_MASK:
        root.set("type", "paletted")
        palette = SubElement(root, "colorPalette")
        for mask in sorted(range(1, 32), key=lambda mask: (mask.bit_count(), mask)):
            label = "beam " + "+".join(map(str, colours.beams_of(mask)))
            colour = _hex(colours.beam_colour(mask))
            SubElement(
                palette, "paletteEntry", value=str(mask), color=colour, alpha="255", label=label
            )
    else:
        limits = {"classificationMin": str(low), "classificationMax": str(high)}
        root.attrib.update(type="singlebandpseudocolor", **limits)
        shader = SubElement(
            SubElement(root, "rastershader"),
            "colorrampshader",
            colorRampType="INTERPOLATED",
            minimumValue=str(low),
            maximumValue=str(high),
        )
        ramp = ramp_of(band)
        for at, shade in enumerate(ramp):
            value = low + (high - low) * at / (len(ramp) - 1)
            SubElement(
                shader,
                "item",
                value=str(value),
                color=_hex(shade),
                alpha="255",
                label=f"{value:.4g}",
            )
    return root
