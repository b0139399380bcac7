"""Finished outputs to a QGIS project, coverage, STAC and previews; the PSA geometry index."""
