"""Products to GeoPackage."""
