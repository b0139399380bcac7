"""`demo`: simulated flybys, converted."""

from pathlib import Path

from bidr_geo.commands.convert import convert
from bidr_geo.options import StrPath
from bidr_geo.results import ConvertResult, Progress, no_progress
from bidr_geo.synthetic.volumes import DEMO_FLYBYS, write_volume


def demo(
    out_dir: StrPath,
    *,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: Progress = no_progress,
) -> ConvertResult:
    """Write three simulated flybys to `out_dir/simulated_archive`, and convert them."""
    archive = Path(out_dir) / "simulated_archive"
    for done, (flyby, kinds) in enumerate(DEMO_FLYBYS):
        progress(f"simulating {flyby.name}", 0.4 * done / len(DEMO_FLYBYS))
        write_volume(archive, flyby, kinds)
    return convert(
        archive,
        out_dir,
        overwrite=overwrite,
        jobs=jobs,
        progress=lambda what, share: progress(what, 0.4 + 0.6 * share),
    )
