"""A matplotlib figure in our style, and saving it. Uses no pyplot, and leaves the backend alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import RLock
from typing import TYPE_CHECKING, Any

from bidr_geo import atomic
from bidr_geo.errors import OptionError
from bidr_geo.formats.png import SOFTWARE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DPI = 300
# Without dates, the same figure is always the same bytes.
_METADATA: dict[str, dict[str, Any]] = {
    ".png": {"Software": SOFTWARE},
    ".pdf": {"Creator": SOFTWARE, "CreationDate": None},
    ".svg": {"Creator": SOFTWARE, "Date": None},
}
_STYLE: dict[str, Any] = {
    "font.size": 8,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "legend.frameon": False,
    # A dollar sign in a name is not the start of a formula.
    "text.parse_math": False,
    # Journals refuse Type 3 fonts, and authors edit the text.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": SOFTWARE,
}
# matplotlib's settings are shared by all threads.
_SETTINGS_LOCK = RLock()


def check_figure_name(path: Path, argument: str = "output") -> None:
    """Refuse a name whose ending is not that of a format that we write."""
    if path.suffix.lower() not in _METADATA or path.is_dir():
        raise OptionError(
            f"{path} cannot be a figure's name. Give `{argument}` a file name that ends in .png, "
            ".pdf or .svg."
        )


@contextmanager
def new_figure(width: float, height: float, layout: str | None = None) -> Iterator["Figure"]:
    """An empty figure of that size in inches. Draw and save it inside the block."""
    from matplotlib import style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with _SETTINGS_LOCK, style.context(["default", _STYLE]):
        figure = Figure((width, height), dpi=DPI)
        figure.set_layout_engine(layout)  # type: ignore[arg-type]
        FigureCanvasAgg(figure)
        yield figure


def mark_simulated(ax: "Axes") -> None:
    """Say, inside the frame so that cropping keeps it, that the data are not Cassini's."""
    ax.annotate(
        "SIMULATED DATA",
        (1, 1),
        (-5, -5),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="right",
        va="top",
        fontsize=7,
        fontweight="bold",
        color="#b2182b",
        bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 2},
        zorder=10,
    )


def save_figure(figure: "Figure", path: Path) -> None:
    """Write the figure, trimmed to its content, in the format that the name's ending says."""
    ending = path.suffix.lower()
    with atomic.staged(path) as partial:
        figure.savefig(
            partial,
            format=ending[1:],
            metadata=_METADATA[ending],
            bbox_inches="tight",
            pad_inches=0.06,
        )
