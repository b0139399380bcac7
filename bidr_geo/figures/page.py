"""A matplotlib figure in our style, its labels, and saving it. Uses no pyplot and no backend."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from threading import RLock
from typing import TYPE_CHECKING, Any

from bidr_geo import atomic
from bidr_geo.errors import WARNING_FILTERS, OptionError, listed, warn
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

SIGMA0 = "\N{GREEK SMALL LETTER SIGMA}\N{SUPERSCRIPT ZERO}"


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
    with WARNING_FILTERS:
        from matplotlib import style
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

    with (
        _SETTINGS_LOCK,
        WARNING_FILTERS,
        style.context(["default", _STYLE]),
        warnings.catch_warnings(),
    ):
        # matplotlib would warn of each letter that its font lacks. `save_figure` warns once.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure((width, height), dpi=DPI)
        figure.set_layout_engine(layout)  # type: ignore[arg-type]
        FigureCanvasAgg(figure)
        yield figure


@contextmanager
def on_callers_axes() -> Iterator[None]:
    """Draw in the caller's own style inside the block, but never take a name for a formula."""
    with _SETTINGS_LOCK, WARNING_FILTERS:
        from matplotlib import rc_context

        with rc_context({"text.parse_math": False}):
            yield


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


def add_note(figure: "Figure", text: str, at: tuple[float, float] = (0.01, 0)) -> None:
    """Say in small print, at the foot of a figure of graphs, what was done to its data."""
    if text:
        figure.text(*at, text[0].upper() + text[1:], va="top", fontsize=6.5, color="0.35")


def save_figure(figure: "Figure", path: Path) -> None:
    """Write the figure, trimmed to its content, in the format that the name's ending says."""
    ending = path.suffix.lower()
    # In memory, since matplotlib hides a full disk behind other errors as it ends a PDF.
    content = BytesIO()
    figure.savefig(
        content,
        format=ending[1:],
        metadata=_METADATA[ending],
        bbox_inches="tight",
        pad_inches=0.06,
    )
    atomic.write_bytes(path, content.getvalue())
    # An SVG holds the text itself, which its viewer draws with any font.
    if ending != ".svg" and (texts := _texts_beyond_the_font(figure)):
        warn(
            f"{path.name}: its font lacks some letters of these, which show as boxes: "
            f"{listed(texts)}. Draw the figure as .svg, or use Latin, Greek or Cyrillic names."
        )


def _texts_beyond_the_font(figure: "Figure") -> list[str]:
    from matplotlib.font_manager import findfont, get_font
    from matplotlib.text import Text

    def is_drawable(text: Text) -> bool:
        font = get_font(findfont(text.get_fontproperties()))
        return all(c == "\n" or font.get_char_index(ord(c)) for c in text.get_text())

    texts = (text for text in figure.findobj(Text) if text.get_visible() and text.get_text())
    return list(dict.fromkeys(text.get_text() for text in texts if not is_drawable(text)))


def number_label(value: float) -> str:
    """A tick's value, with a true minus sign."""
    return f"{round(value, 6) + 0:g}".replace("-", "\N{MINUS SIGN}")


def longitude_label(lon_east: float) -> str:
    """A meridian in west longitude, from 0 to 360, as Titan's literature has it."""
    west = round(-lon_east, 6) % 360
    return f"{west:.7g}°W" if west else "0°"


def latitude_label(lat: float) -> str:
    """A parallel, as in 72°S."""
    lat = round(lat, 6)
    return f"{abs(lat):.7g}°{'N' if lat > 0 else 'S' if lat < 0 else ''}"
