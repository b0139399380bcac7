"""Products to Cloud-Optimized GeoTIFF."""
