"""Writing GeoPackages, and checking and repairing those already written."""
