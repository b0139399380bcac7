"""What the public functions return, and `--json` prints."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import InitVar, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

Progress = Callable[[str, float], None]
"""Called with what is being worked on and the fraction of all the work that is done."""

Advance = Callable[[float], None]
"""Called with the fraction of one piece of work that is done."""

Status = Literal["converted", "up_to_date", "empty", "planned", "failed"]


def no_progress(what: str, fraction: float) -> None:
    """The default `Progress`: a library does not print."""


def counted(count: int, noun: str) -> str:
    """Such as "1 error" or "3 errors"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def percentage(share: float | None) -> str:
    """A share as "35%". It says "0%" and "100%" only of none and all."""
    if share is None:
        return ""
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 0.99999 else f"{share:.0%}"


def kilometres(km: float | None, is_estimate: bool) -> str:
    """A resolution as "0.35 km", or "~1.3 km" for an estimate."""
    return "" if km is None else f"{'~' * is_estimate}{float(f'{km:.2g}'):g} km"


if TYPE_CHECKING:
    _Path = Path
else:
    _Path = type(Path())  # Before Python 3.12, Path itself cannot have a subclass.


class FoundPath(_Path):
    """A file that a result lists. As an input it counts as found in a folder, not as named."""


class Outcome:
    """The base of the results that list their failures instead of raising them."""

    errors: list[str]

    @property
    def ok(self) -> bool:
        """Whether nothing failed."""
        return not self.errors


@dataclass(frozen=True, kw_only=True)
class SkippedFile:
    """A file that was passed over on purpose.

    Attributes:
        path: The file.
        reason: Why, as the rest of a sentence about it, such as "is superseded by ...".
    """

    path: Path
    reason: str

    def __repr__(self) -> str:
        return f"<SkippedFile {self.path.name}: {self.reason}>"


@dataclass(frozen=True, kw_only=True)
class Alignment:
    """How `align` moved one segment from where its label puts it.

    Attributes:
        flyby: Such as "T23".
        segment: Its number within the flyby.
        version: That of its images; None for a SARTopo profile without any.
        method: "tiepoints" or "images".
        status: "moved"; "held" still, for others to move onto; or "unaligned".
        reason: Why it is unaligned, as the rest of a sentence about it; otherwise None.
        shift_km: How far it moved at `lat` and `lon_east`. A rotation's shift varies along a swath.
        east_km: The eastward part of that shift.
        north_km: The northward part.
        error_km: The shift's standard error, as a distance; None if it is unaligned.
        lat: The latitude at which the shift is given; None if it is unaligned.
        lon_east: The longitude there, east-positive.
        matches: The number of tie points, or of patches of image, on which it rests.
        rotation_deg: The rotation's axis as x, y and z in the body's frame, times its angle.
    """

    flyby: str | None
    segment: int | None
    version: int | None
    method: str
    status: Literal["moved", "held", "unaligned"] = "unaligned"
    reason: str | None = None
    shift_km: float = 0.0
    east_km: float = 0.0
    north_km: float = 0.0
    error_km: float | None = None
    lat: float | None = None
    lon_east: float | None = None
    matches: int = 0
    rotation_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        # JSON gives it back as a list.
        object.__setattr__(self, "rotation_deg", tuple(self.rotation_deg))

    def __repr__(self) -> str:
        shift = f" {self.shift_km:.1f} km" * (self.status == "moved")
        return f"<Alignment {self.flyby} segment {self.segment}: {self.status}{shift}>"


@dataclass(frozen=True, kw_only=True)
class JobResult:
    """The outcome for one product, or for one stack or derived backplane.

    Attributes:
        product_id: The output's name without its suffix; None if the input was not recognised.
        source: The input file.
        status: "converted", "up_to_date", "empty" (nothing to write), "planned" (in a dry run)
            or "failed".
        outputs: The files, the main one first.
        message: Why the job is empty or failed; otherwise None.
        warnings: What needs a second look.
        features: For a table, the number of features in each layer.
        left_out: For a table, the number of rows left out of each layer, by reason.
        estimated_bytes: In a dry run, the output's size to a factor of two; otherwise None.
    """

    product_id: str | None
    source: Path
    status: Status
    outputs: list[Path] = field(default_factory=list)
    message: str | None = None
    warnings: list[str] = field(default_factory=list)
    features: dict[str, int] = field(default_factory=dict)
    left_out: dict[str, dict[str, int]] = field(default_factory=dict)
    estimated_bytes: int | None = None

    def __repr__(self) -> str:
        return f"<JobResult {self.product_id or self.source.name}: {self.status}>"

    def _as_inputs(self, takes_outputs: bool) -> Iterable[Path]:
        return map(FoundPath, self.outputs[:1] if takes_outputs else [self.source])


@dataclass(frozen=True, kw_only=True)
class ConvertResult(Outcome):
    """The outcome of `convert` or `demo`. A failed input is listed here, not raised.

    Attributes:
        jobs: One result for each output, and for each input that failed.
        passed_over: The files that were left out on purpose.
        project: The main QGIS project; None if the folder has no output, or in a dry run.
        errors: A message for each failure.
        best_project: The project that suits the data best: a polar one, or the one about
            longitude 180, where most of them lie there.
        alignments: With `align`, how each segment was moved.
    """

    jobs: list[JobResult]
    passed_over: list[SkippedFile]
    project: Path | None = None
    errors: list[str] = field(default_factory=list)
    best_project: Path | None = None
    alignments: list[Alignment] = field(default_factory=list)
    # The products that were converted, of which a stack's job names only one. Not a field.
    _sources: InitVar[Sequence[Path]] = ()

    def __post_init__(self, _sources: Sequence[Path]) -> None:
        vars(self)["_sources"] = _sources

    def _as_inputs(self, takes_outputs: bool) -> Iterable[Path]:
        outputs = (job.outputs[0] for job in self.jobs if job.outputs)
        return map(FoundPath, outputs if takes_outputs else vars(self)["_sources"])

    def __repr__(self) -> str:
        counts = Counter(job.status.replace("_", " ") for job in self.jobs)
        parts = [f"{count} {status}" for status, count in counts.items()] or ["no jobs"]
        parts += [f"project {self.project}"] if self.project else []
        return f"<ConvertResult: {', '.join(parts)}>"


@dataclass(frozen=True, kw_only=True)
class MosaicSwath:
    """One swath in a mosaic.

    Attributes:
        product_id: The image.
        flyby: Such as "T3".
        segment: Its number within the flyby.
        share: The share of the mosaic's ground with data that it gives, from 0 to 1; 0 if it is
            hidden. A mean's add up to more than 1. None if an earlier release made the mosaic.
        resolution_km: The segment's typical resolution, as `search` gives it.
        resolution_is_estimate: Whether that is an estimate, since none is published.
    """

    product_id: str
    flyby: str | None
    segment: int | None
    share: float | None
    resolution_km: float
    resolution_is_estimate: bool

    def __repr__(self) -> str:
        share = "" if self.share is None else f", {self.share:.0%}"
        resolution = kilometres(self.resolution_km, self.resolution_is_estimate)
        return f"<MosaicSwath {self.product_id}: {resolution}{share}>"


@dataclass(frozen=True, kw_only=True)
class MosaicResult(Outcome):
    """The outcome of `mosaic`.

    Attributes:
        output: The mosaic.
        companion: The image beside it that gives each pixel's source, or for a mean its count.
        sources: The ids of the products used, in the order that the companion numbers from 1.
        crs: The mosaic's CRS, as an IAU code where it has one.
        width: Its number of columns.
        height: Its number of rows.
        passed_over: The files that were left out on purpose.
        errors: A message for each input that failed and was left out.
        swaths: Each of `sources` with its share of the mosaic and its resolution.
        alignments: With `align`, how each segment was moved.
        hints: Advice on how to make it better.
    """

    output: Path
    companion: Path
    sources: list[str]
    crs: str
    width: int
    height: int
    passed_over: list[SkippedFile]
    errors: list[str]
    swaths: list[MosaicSwath] = field(default_factory=list)
    alignments: list[Alignment] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)

    def _as_inputs(self, takes_outputs: bool) -> Iterable[Path]:
        return [self.output]

    def __repr__(self) -> str:
        return (
            f"<MosaicResult {self.output}: {counted(len(self.sources), 'swath')}, "
            f"{self.width} x {self.height} pixels, {counted(len(self.errors), 'error')}>"
        )


@dataclass(frozen=True, kw_only=True)
class IndexFile:
    """One body's geometry index.

    Attributes:
        target: The body, in capitals.
        label: The .LBL file.
        table: The .TAB file.
        rows: The number of rows in the table.
        products: For each product id: "new", "updated", "deleted" or "unchanged".
    """

    target: str
    label: Path
    table: Path
    rows: int
    products: dict[str, str]

    def __repr__(self) -> str:
        return f"<IndexFile {self.label}: {counted(self.rows, 'row')}>"


@dataclass(frozen=True, kw_only=True)
class IndexResult(Outcome):
    """The outcome of `geometry_index`.

    Attributes:
        indexes: One for each body that was observed.
        passed_over: The files that were left out on purpose.
        errors: A message for each input that failed.
    """

    indexes: list[IndexFile]
    passed_over: list[SkippedFile]
    errors: list[str]

    def __repr__(self) -> str:
        targets = ", ".join(index.target for index in self.indexes) or "no index"
        return f"<IndexResult: {targets}, {counted(len(self.errors), 'error')}>"


@dataclass(frozen=True, kw_only=True)
class Location:
    """One place in one product.

    Attributes:
        point: The place's name, or its row's number in a file of places; None if it has neither.
        product_id: The product; None for a place in a file that no product covers.
        lat: The latitude in degrees.
        lon_east: The longitude in degrees, east-positive from -180 to 180.
        lon_west: The same, west-positive from 0 to 360.
        line: The line in an image, from 1 and whole at pixel centres; None for a table.
        sample: The sample, counted alike.
        quantity: The image's band name, such as "sigma0".
        value: The pixel's value; None where it has none.
        units: Those of `value`.
        burst: The nearest burst's attributes and its `distance_km`; None without a burst table.
        attributes: The place's own columns in a file of places.
        alignment: With `align`, how the image was moved; otherwise None.
    """

    point: str | None
    product_id: str | None
    lat: float
    lon_east: float
    lon_west: float
    line: float | None = None
    sample: float | None = None
    quantity: str | None = None
    value: float | None = None
    units: str | None = None
    burst: dict[str, Any] | None = None
    attributes: dict[str, Any] = field(default_factory=dict)
    alignment: Alignment | None = None

    def __repr__(self) -> str:
        place = self.point or f"lat {self.lat:g}, {self.lon_west:g} W"
        value = "" if self.value is None else f": {self.quantity} = {self.value:g} {self.units}"
        return f"<Location {place} in {self.product_id or 'no product'}{value}>"


@dataclass(frozen=True, kw_only=True)
class LocateResult(Outcome):
    """The outcome of `locate`.

    Attributes:
        locations: One for each place and each product that covers it.
        errors: A message for each input that failed.
        output: The table that was written, if one was asked for.
        alignments: With `align`, how each segment was moved.
    """

    locations: list[Location]
    errors: list[str]
    output: Path | None = None
    alignments: list[Alignment] = field(default_factory=list)

    def __repr__(self) -> str:
        found = counted(len(self.locations), "location")
        return f"<LocateResult: {found}, {counted(len(self.errors), 'error')}>"


@dataclass(frozen=True, kw_only=True)
class ProductInfo:
    """A product, a volume or one of our outputs, as `info` describes it.

    Attributes:
        path: The file, or the volume's folder.
        kind: An image's letter, a table's abbreviation, or "VOLUME"; None if it is not known.
        product_id: The product's name; None for a volume.
        details: Facts by name, such as "target", "flyby" and "start_time".
        error: Why it cannot be read; otherwise None.
    """

    path: Path
    kind: str | None = None
    product_id: str | None = None
    details: dict[str, Any] = field(default_factory=dict)
    error: str | None = None

    def __repr__(self) -> str:
        state = "unreadable" if self.error else self.kind
        return f"<ProductInfo {self.product_id or self.path}: {state}>"


@dataclass(frozen=True, kw_only=True)
class ValidationResult(Outcome):
    """What `validate` found in one product or volume.

    Attributes:
        path: The file, or the volume's folder.
        product_id: The product's name; None for a volume or a file that was not recognised.
        passed: The names of the checks that it passed.
        errors: A message for each check that it failed; empty if it is sound.
        warnings: What needs a second look, but is no damage.
    """

    path: Path
    product_id: str | None = None
    passed: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        state = counted(len(self.errors), "error") if self.errors else "sound"
        return f"<ValidationResult {self.product_id or self.path}: {state}>"


@dataclass(frozen=True, kw_only=True)
class ProjectionInfo:
    """An image's own oblique cylindrical CRS, and where its pixels lie in it.

    Attributes:
        product_id: The image's name.
        proj: The CRS as a PROJ string.
        wkt2: The same as WKT2.
        projjson: The same as PROJJSON.
        geotransform: The six numbers from pixels to metres, in GDAL's order.
    """

    product_id: str | None
    proj: str
    wkt2: str
    projjson: dict[str, Any]
    geotransform: tuple[float, ...]

    def __repr__(self) -> str:
        return f"<ProjectionInfo {self.product_id}: {self.proj}>"


@dataclass(frozen=True, kw_only=True)
class PlotResult(Outcome):
    """The outcome of `plot`.

    Attributes:
        output: The figure's file; None if it was drawn on your axes.
        figure: "map", or "profiles" for height against distance.
        sources: The files that it shows. Of the images, the earlier lie on top.
        crs: A map's CRS, as an IAU code or a PROJ string; None for profiles.
        names: The features and the shapes of overlays that it labels.
        simulated: Whether any source is simulated, in which case the figure says so.
        passed_over: The files that it does not show, each with the reason.
        errors: One message for each input that could not be read.
        alignments: With `align`, how each segment was moved.
        stretch: The ends of the image's colour bar, or of the heights' without an image.
    """

    output: Path | None
    figure: Literal["map", "profiles"]
    sources: list[Path]
    crs: str | None
    names: list[str]
    simulated: bool
    passed_over: list[SkippedFile]
    errors: list[str]
    alignments: list[Alignment] = field(default_factory=list)
    stretch: tuple[float, float] | None = None

    def __repr__(self) -> str:
        sources = counted(len(self.sources), "source")
        return f"<PlotResult {self.output or 'on axes'}: {self.figure} of {sources}>"


@dataclass(frozen=True, kw_only=True)
class GridResult(Outcome):
    """The outcome of `grid`.

    Attributes:
        output: The raster.
        status: "converted", or "up_to_date" if it was already there and nothing was read.
        bands: The names of its bands: the mean, which is named after the field, then "count"
            and "spread".
        units: Those of the mean, such as "m", "K", "linear" or "dB"; "" if they are not known.
        sources: The ids of the tables that gave measurements.
        crs: The raster's CRS, as an IAU code where it has one.
        width: Its number of columns.
        height: Its number of rows.
        measurements: The number of bursts or heights that were taken from the tables, inside the
            raster or not. None if it was up to date.
        left_out: The number of other rows, by reason. Empty if it was up to date.
        warnings: What a reader of the map must know. The raster's metadata has them too.
        project: The QGIS project that now shows it, if its folder is one that `convert` wrote.
        passed_over: The files that were left out on purpose.
        errors: A message for each input that failed and was left out.
    """

    output: Path
    status: Status
    bands: list[str]
    units: str
    sources: list[str]
    crs: str
    width: int
    height: int
    measurements: int | None
    left_out: dict[str, int]
    warnings: list[str]
    project: Path | None
    passed_over: list[SkippedFile]
    errors: list[str]

    def _as_inputs(self, takes_outputs: bool) -> Iterable[Path]:
        return [self.output]

    def __repr__(self) -> str:
        return (
            f"<GridResult {self.output}: {self.bands[0]} from {counted(len(self.sources), 'table')}"
            f", {self.width} x {self.height} pixels, {counted(len(self.errors), 'error')}>"
        )


@dataclass(frozen=True, kw_only=True, slots=True, repr=False)
class CurvePoint:
    """One region in one segment and one bin of incidence: a row of the CSV.

    Attributes:
        region: The region's name.
        product_id: The image that was measured.
        flyby: Its flyby, such as "T8".
        start_utc: When its segment began, in ISO 8601; None if the label does not say.
        look_direction: "LEFT" or "RIGHT"; None if the label does not say.
        incidence_deg: The mean incidence of the bin's pixels, in degrees.
        sigma0_uncorrected: Their mean backscatter without the incidence correction, in linear
            power. It is weighted by area and includes negative values.
        sigma0_uncorrected_db: That mean in dB; None where it is not above 0.
        sigma0_uncorrected_std: The standard deviation of the pixels, in linear power. It is no
            error of the mean, and dividing by the root of `pixels` does not make it one.
        pixels: How many pixels there are. Neighbours are not independent.
        area_km2: Their true area.
        clipped_share: The share of that area, 0 to 1, at a byte image's floor; 0 for other kinds.
        attributes: The region's own attributes, by the names of their columns.
    """

    region: str
    product_id: str
    flyby: str | None
    start_utc: str | None
    look_direction: str | None
    incidence_deg: float
    sigma0_uncorrected: float
    sigma0_uncorrected_db: float | None
    sigma0_uncorrected_std: float
    pixels: int
    area_km2: float
    clipped_share: float
    attributes: dict[str, Any]

    def __repr__(self) -> str:
        return (
            f"<CurvePoint {self.region!r} in {self.flyby}: {self.sigma0_uncorrected:.4g} at "
            f"{self.incidence_deg:.1f} degrees>"
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class StatsResult(Outcome):
    """The outcome of `stats`. A segment that failed is listed here, not raised.

    Attributes:
        rows: By region, then time, then incidence.
        output: The CSV; None if none was asked for, or every segment with data failed.
        plot: The figure, likewise.
        passed_over: The files that were not used, each with the reason.
        errors: A message for each input that failed.
        alignments: With `align`, how each segment was moved.
    """

    rows: list[CurvePoint]
    output: Path | None = None
    plot: Path | None = None
    passed_over: list[SkippedFile] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    alignments: list[Alignment] = field(default_factory=list)

    def __repr__(self) -> str:
        return (
            f"<StatsResult: {counted(len(self.rows), 'row')}, {counted(len(self.errors), 'error')}>"
        )


@dataclass(frozen=True, kw_only=True, slots=True)
class ProfilePoint:
    """One height in the corridor along a line: a row of the CSV.

    Attributes:
        line: The line's name, or its number if it has none.
        distance_km: How far along the line the nearest place on it is, from its start.
        offset_km: How far the height is from the line: positive to the left, seen from its start.
        height_m: The height above the body's sphere.
        height_error_m: SARTopo's random error. None for the altimeter, whose tables give no error.
        systematic_error_m: SARTopo's systematic error, which neighbouring heights share.
        terrain_spread_m: For the altimeter, the spread of heights in its footprint. It is no error.
        category: SARTopo's, from 1 (best) to 3.
        quality_flag: SARTopo's; 0 if no fault was flagged.
        method: "altimeter" or "sartopo".
        lat: The height's own latitude, in degrees.
        lon_east: Its longitude, east-positive from -180 to 180.
        lon_west: The same, west-positive from 0 to 360.
        product_id: The table that it is from.
        flyby: Such as "T8"; None if that is not known.
        sigma0_db: The backscatter on the line at that distance; None without an image there.
    """

    line: str
    distance_km: float
    offset_km: float = field(repr=False)
    height_m: float
    height_error_m: float | None = field(default=None, repr=False)
    systematic_error_m: float | None = field(default=None, repr=False)
    terrain_spread_m: float | None = field(default=None, repr=False)
    category: int | None = field(default=None, repr=False)
    quality_flag: int | None = field(default=None, repr=False)
    method: Literal["altimeter", "sartopo"]
    lat: float = field(repr=False)
    lon_east: float = field(repr=False)
    lon_west: float = field(repr=False)
    product_id: str = field(repr=False)
    flyby: str | None = field(repr=False)
    sigma0_db: float | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True, slots=True)
class BackscatterSample:
    """The mean backscatter of one square on a line, in the image that lies on top there.

    Attributes:
        line: The line's name, or its number if it has none.
        distance_km: How far along the line the square's middle is.
        length_km: The square's side, which is also the step between squares.
        sigma0: The mean in linear power, which may be negative on a lake.
        sigma0_db: The same in dB; None where it is not above 0.
        quantity: Which backscatter it is: "sigma0" if it is corrected for incidence.
        lat: The latitude of the middle, in degrees.
        lon_east: Its longitude, east-positive.
        product_id: The image.
        flyby: Its flyby; None for a mosaic.
    """

    line: str
    distance_km: float
    length_km: float = field(repr=False)
    sigma0: float = field(repr=False)
    sigma0_db: float | None
    quantity: str = field(repr=False)
    lat: float = field(repr=False)
    lon_east: float = field(repr=False)
    product_id: str = field(repr=False)
    flyby: str | None = field(repr=False)


@dataclass(frozen=True, kw_only=True, repr=False)
class ProfileResult(Outcome):
    """The outcome of `profile`. An input that failed is listed here, not raised.

    Attributes:
        rows: The heights, by line and then by distance.
        backscatter: The images' values along each line, in the same order.
        output: The CSV of heights; None if none was asked for.
        backscatter_output: The CSV of backscatter beside it; None without any.
        plot: The figure; None if none was asked for.
        passed_over: The files that were not used, each with the reason.
        errors: A message for each input that failed.
        alignments: With `align`, how each segment was moved.
    """

    rows: list[ProfilePoint]
    backscatter: list[BackscatterSample]
    output: Path | None = None
    backscatter_output: Path | None = None
    plot: Path | None = None
    passed_over: list[SkippedFile]
    errors: list[str]
    alignments: list[Alignment]

    def __repr__(self) -> str:
        heights = counted(len(self.rows), "height")
        return f"<ProfileResult: {heights}, {counted(len(self.errors), 'error')}>"


@dataclass(frozen=True, kw_only=True)
class PluginResult:
    """The outcome of `install_qgis_plugin`.

    Attributes:
        folder: The plugin's folder.
        command: The program and the first arguments by which it runs bidr-geo.
    """

    folder: Path
    command: list[str]

    def __repr__(self) -> str:
        return f"<PluginResult: {self.folder}>"
