"""What all the public product classes share, and what those of tables share."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from bidr_geo.errors import InputError, OptionError
from bidr_geo.formats.geodataframes import geodataframe, require_notebook
from bidr_geo.formats.layer import Layer
from bidr_geo.formats.provenance import Provenance
from bidr_geo.geometry.region import Region
from bidr_geo.inputs.selected_area import Ground, area_of
from bidr_geo.pds3.times import parse_time
from bidr_geo.projection.bodies import Body

if TYPE_CHECKING:
    import geopandas
    from matplotlib.axes import Axes


class BaseProduct:
    """What every product has. Get one from `bidr_geo.open`."""

    def __init__(self, path: Path, provenance: Provenance, label: dict[str, str]) -> None:
        self._path, self._provenance, self._label = path, provenance, label

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.product_id or self.path}{self._size()}>"

    def _size(self) -> str:
        return ""

    def _as_inputs(self, takes_outputs: bool) -> list[Path]:
        return [self._path]

    @property
    def path(self) -> Path:
        """The file that holds the label, or our own output."""
        return self._path

    @property
    def product_id(self) -> str | None:
        """The archive's name for the product; None if its label has none."""
        return self._provenance.product_id or None

    @property
    def kind(self) -> str:
        """An image's letter, such as "F", or a table's abbreviation, such as "SBDR"."""
        return self._provenance.kind

    @property
    def target(self) -> str:
        """What was observed, in capitals: usually "TITAN"."""
        return self._provenance.target

    @property
    def label(self) -> dict[str, str]:
        """Every keyword of the label, at any depth, as text. A GeoPackage or mosaic has none."""
        return self._label

    @property
    def start_time(self) -> datetime | None:
        """When the observation began, in UTC; None if the label does not say."""
        return parse_time(self._provenance.start_time)

    @property
    def stop_time(self) -> datetime | None:
        """When the observation ended, in UTC; None if the label does not say."""
        return parse_time(self._provenance.stop_time)


class BaseTable(BaseProduct, ABC):
    """A product whose rows make one or more vector layers."""

    # Without a `layer`, the first of these that the table has is taken, else its first layer.
    _MAIN_LAYERS: tuple[str, ...] = ()

    @abstractmethod
    def _body(self) -> Body | None:
        """The body that the rows are on, if any."""

    @abstractmethod
    def _layers(self, only: Collection[str] | None, region: Region | None) -> dict[str, Layer]:
        """These layers, or all, with their features in a region. Empty layers are absent."""

    def _layer(self, name: str | None, ground: Ground) -> Layer:
        area, body = area_of(ground), self._body()
        region = area.checked_region(body) if body else None
        wanted = [name] if name else self._MAIN_LAYERS
        layers = self._layers(wanted or None, region)
        if chosen := next((each for each in wanted or layers if each in layers), None):
            return layers[chosen]
        # The layer is either empty on that ground, or not one of this table's.
        every = self._layers(None, None)
        if not every:
            raise InputError(self.path, "has no row that can be mapped", "Use read() instead")
        if name and name not in every:
            raise OptionError(f"`layer` cannot be {name!r}. This table has {', '.join(every)}.")
        chosen = next(each for each in (*wanted, *every) if each in every)
        return self._layers([chosen], region).get(chosen) or every[chosen].take(slice(0))

    def to_geodataframe(
        self, layer: str | None = None, crs: object = None, **ground: Unpack[Ground]
    ) -> "geopandas.GeoDataFrame":
        """Give one layer, with the GeoPackage's features and fields. Needs the extra `notebook`.

        Args:
            layer: A layer's name in the GeoPackage, such as "passive_footprints" or
                "sartopo_tracks". Default: the active footprints, or the heights as points.
            crs: "north", "south", or any CRS on the body's sphere, such as an array's `rio.crs`.
                Shapes are cut at that map's edge. Default: east-positive degrees.
            ground: `place`, `radius`, `gazetteer`, `bounds` and `clip`, as in `Selection`. Only
                features that touch that ground are kept. Default: all.
        """
        require_notebook("to_geodataframe", "geopandas")
        return geodataframe(self._layer(layer, ground), self._body(), crs)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        layer: str | None = None,
        crs: object = None,
        **ground: Unpack[Ground],
    ) -> "Axes":
        """Draw one layer on a map, and return the axes. Products on the same axes line up.

        Args:
            ax: The matplotlib axes to draw on. Default: those of a new figure.
            layer: A layer's name in the GeoPackage. Default: the active footprints, or the heights.
            crs: The CRS of the axes' x and y. Default: that of the product drawn there before,
                else one that suits this one.
            ground: `place`, `radius`, `gazetteer`, `bounds` and `clip`, as in `Selection`. Only
                features that touch that ground are drawn. Default: all.
        """
        from bidr_geo.library.plotting import plot_layer

        features, body = self._layer(layer, ground), self._body()
        if body is None or features.shapes is None:
            raise InputError(self.path, "has no positions to draw", "Use read() instead")
        return plot_layer(ax, features, body, crs, simulated=self._provenance.simulated)
