"""What `plot` returns, and `--json` prints. Imports nothing heavy."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bidr_geo.results import SkippedFile, counted


@dataclass(frozen=True, kw_only=True)
class PlotResult:
    """The outcome of `plot`.

    Attributes:
        output: The figure's file.
        figure: "map", or "profiles" for height against distance.
        sources: The files that it shows. Of the images, the earlier lie on top.
        crs: A map's CRS, such as "IAU_2015:60630"; None for profiles.
        names: The features that it labels.
        simulated: Whether any source is simulated, in which case the figure says so.
        passed_over: The files that it does not show, each with the reason.
        errors: One message for each input that could not be read.
    """

    output: Path
    figure: Literal["map", "profiles"]
    sources: list[Path]
    crs: str | None
    names: list[str]
    simulated: bool
    passed_over: list[SkippedFile]
    errors: list[str]

    def __repr__(self) -> str:
        return (
            f"<PlotResult {self.output}: {self.figure} of {counted(len(self.sources), 'source')}>"
        )
