"""Cloud-Optimized GeoTIFF."""
