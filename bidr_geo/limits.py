"""Sizes beyond which an input is refused. docs/failure-modes.md sets them beside real ones."""

LABEL_BYTES = 512 * 1024
LABEL_NESTING = 16
FORMAT_INCLUDES = 16
ROW_BYTES = 16 * 1024**2
TEXT_TABLE_BYTES = 256 * 1024**2
# One packed file, or all that is unpacked from one download.
UNPACKED_BYTES = 32 * 1024**3
# DEFLATE cannot pass 1032 to 1, which an empty backplane does approach.
UNPACKED_RATIO = 1100
UNPACKED_FILES = 100_000
ARCHIVE_NESTING = 4
IMAGE_SIDE = 1_000_000
OUTPUT_PIXELS = 50_000_000_000
OUTPUT_SIDE = 2_000_000
OUTPUT_TILES = 4_000_000
