"""ob_tran definitions, bodies, output grids and geometry on the sphere. No file I/O."""
