"""The columns of the altimeter summary (ASUM) and of SARTopo (STDR), in the archive's order."""

from dataclasses import dataclass

from bidr_geo.pds3.columns import Column

_REAL, _WHOLE = "ASCII_REAL", "ASCII_INTEGER"
# The ranges by which the archive's columns are told from those that a user added.
_POSSIBLE = {
    "lon_west": (-360, 360),
    "lat": (-90, 90),
    "incidence_deg": (0, 90),
    "category": (1, 3),
    "height_span_m": (-100_000, 100_000),
}


@dataclass(frozen=True)
class CsvField:
    """A column, by its name in our layers and its name in the archive's label."""

    name: str
    archived_name: str
    data_type: str = _WHOLE

    @property
    def column(self) -> Column:
        possible = _POSSIBLE.get(self.name, Column.possible)
        return Column(self.archived_name, self.data_type, alias=self.name, possible=possible)


FIELDS = {
    "ASUM": (
        CsvField("sab_counter", "SAB COUNTER"),
        CsvField("time_utc", "TIME", "TIME"),
        CsvField("time_from_closest_approach_s", "TIME FROM CLOSEST APPROACH", _REAL),
        CsvField("range_m", "RANGE TO ANTENNA BORESIGHT INTERCEPT WITH SURFACE", _REAL),
        CsvField("lon_west", "ACTIVE CENTROID LONGITUDE", _REAL),
        CsvField("lat", "ACTIVE CENTROID LATITUDE", _REAL),
        CsvField("threshold_radius_m", "THRESHOLD SURFACE HEIGHT"),
        CsvField("mle_radius_m", "MLE SURFACE HEIGHT"),
        CsvField("first_moment_radius_m", "FIRST MOMENT SURFACE HEIGHT"),
        CsvField("corrected_first_moment_radius_m", "CORRECTED FIRST MOMENT SURFACE HEIGHT"),
        CsvField("corrected_threshold_radius_m", "CORRECTED THRESHOLD SURFACE HEIGHT"),
        CsvField("height_span_m", "HEIGHT SPAN OF BACKSCATTER DISTRIBUTION"),
        CsvField("skewness", "SKEWNESS OF BACKSCATTER DISTRIBUTION", _REAL),
        CsvField("incidence_deg", "INCIDENCE ANGLE", _REAL),
        CsvField("sigma0_db", "SIGMA0", _REAL),
        CsvField("snr_db", "SNR", _REAL),
        CsvField("mle_fit_quality", "MLE FIT QUALITY", _REAL),
    ),
    "STDR": (
        CsvField("lon_west", "WEST LONGITUDE", _REAL),
        CsvField("lat", "LATITUDE", _REAL),
        CsvField("incidence_deg", "INCIDENCE ANGLE", _REAL),
        CsvField("cross_track_width_km", "WIDTH OF MEASUREMENT IN CROSS TRACK", _REAL),
        CsvField("along_track_width_km", "WIDTH OF MEASUREMENT IN ALONG TRACK", _REAL),
        CsvField("height_m", "HEIGHT ABOVE REFERENCE SPHERE"),
        CsvField("random_error_m", "RANDOM HEIGHT ERROR"),
        CsvField("quality_flag", "QUALITY FLAG"),
        CsvField("bidr_line", "BIDR LINE NUMBER"),
        CsvField("bidr_sample", "BIDR SAMPLE NUMBER"),
        CsvField("time_from_closest_approach_s", "TIME FROM CLOSEST APPROACH", _REAL),
        CsvField("systematic_error_m", "SYSTEMATIC HEIGHT ERROR"),
        CsvField("raw_height_m", "RAW SURFACE HEIGHT"),
        CsvField("height_above_geoid_m", "HEIGHT ABOVE GEIOD"),  # So spelled in the archive.
        CsvField("geoid_height_m", "GEOID HEIGHT"),
        CsvField("noise_floor_derivative_m", "DERIVATIVE OF HEIGHT ERROR WRT ERROR IN NOISE FLOOR"),
        CsvField("attitude_derivative_m_per_mrad", "DERIVATIVE OF HEIGHT ERROR WRT ATTITUDE ERROR"),
        CsvField("category", "CATEGORY NUMBER"),
    ),
}
