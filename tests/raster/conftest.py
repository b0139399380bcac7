import pytest


@pytest.fixture
def images_only(monkeypatch):
    """Leave out previews and the catalog, which take longer than a small image does."""
    monkeypatch.setattr("bidr_geo.commands.convert.updated_projects", lambda *arguments: None)
    monkeypatch.setattr(
        "bidr_geo.figures.quicklook.previews.write_preview", lambda *arguments: None
    )
