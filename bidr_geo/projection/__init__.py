"""Bodies, their CRSs, the BIDR's ob_tran projection, and output grids. No file I/O."""
