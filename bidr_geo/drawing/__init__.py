"""A small canvas with text and axes, saved as PNG."""
