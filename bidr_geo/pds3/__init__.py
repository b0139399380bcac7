"""Bytes to labels, arrays and tables. Knows neither Cassini nor GIS."""
