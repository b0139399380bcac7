"""Tables of places as people save them, for `--points` and for gazetteers."""
