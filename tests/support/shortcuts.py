"""Fixtures that spare a test the work that it does not look at."""

import pytest


@pytest.fixture
def no_catalog(monkeypatch):
    """`convert` writes its layers, but no project, catalog or overview."""
    monkeypatch.setattr("bidr_geo.commands.convert.updated_projects", lambda *arguments: None)
