"""Our own COGs and GeoPackages, when they are handed back as inputs."""
