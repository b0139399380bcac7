"""What describes a folder of outputs: QGIS projects, the coverage layer and STAC."""
