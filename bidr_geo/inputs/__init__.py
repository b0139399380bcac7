"""What users hand over: products, folders, downloads, points, clips and earlier outputs."""
