"""Writing an output tile by tile, with its overviews and statistics."""
