"""Tables as features: for a GeoPackage, for memory, or as measurements to be gridded."""
