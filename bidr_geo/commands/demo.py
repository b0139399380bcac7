"""`demo`: a small simulated archive, converted."""

from dataclasses import replace
from pathlib import Path

from bidr_geo.commands.convert import convert
from bidr_geo.options import Selection, StrPath
from bidr_geo.results import ConvertResult, Progress, no_progress
from bidr_geo.synthetic.gazetteer import DEMO_FEATURES, write_gazetteer
from bidr_geo.synthetic.volumes import DEMO_FLYBYS, write_volume

_PPD = 32
_SIMULATING_SHARE = 0.4


def demo(
    out_dir: StrPath,
    *,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: Progress = no_progress,
) -> ConvertResult:
    """Write seven simulated flybys to `out_dir/simulated_archive`, and convert them.

    That folder also serves `search` and `fetch` as an archive. It has each swath's byte image at
    8 pixels per degree, which the demo does not convert, and simulated names in `gazetteer.shp`.

    Args:
        out_dir: The folder for the layers and the QGIS project. It is made if need be.
        overwrite: Whether outputs that already exist are replaced. Default: False.
        jobs: The number of cores to use. Default: all.
        progress: Called with what is being worked on and the fraction done. Default: nothing.

    Returns:
        What `convert` returns.

    Example:
        >>> bidr_geo.demo("demo").project.name
        'bidr-geo.qgz'
    """
    archive = Path(out_dir) / "simulated_archive"
    for done, (flyby, kinds) in enumerate(DEMO_FLYBYS):
        progress(f"simulating {flyby.name}", _SIMULATING_SHARE * done / len(DEMO_FLYBYS))
        write_volume(archive, flyby, kinds, _PPD, coarse=True)
    gazetteer = write_gazetteer(archive / "gazetteer.shp", DEMO_FEATURES)
    result = convert(
        archive,
        out_dir,
        selection=Selection(ppd=[_PPD], gazetteer=gazetteer),
        overwrite=overwrite,
        jobs=jobs,
        progress=lambda what, share: progress(
            what, _SIMULATING_SHARE + (1 - _SIMULATING_SHARE) * share
        ),
    )
    # The coarse images were left out by the demo, not by its user.
    skipped = [file for file in result.passed_over if not file.path.name.startswith("BIBQD")]
    return replace(result, passed_over=skipped)
