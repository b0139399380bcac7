import pytest

import bidr_geo
from bidr_geo.figures import map_figure, profiles


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """Call `plot`, and get its result and its figure, which is not rendered."""
    figures = []
    for module in (map_figure, profiles):
        monkeypatch.setattr(module, "save_figure", lambda figure, path: figures.append(figure))

    def draw(inputs, **arguments):
        return bidr_geo.plot(inputs, tmp_path / "unsaved.png", **arguments), figures.pop()

    return draw
