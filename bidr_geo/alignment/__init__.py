"""Small rotations of the sphere that line flybys up: from tie points, or from the images."""
