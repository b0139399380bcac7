"""From the bursts and heights of tables to images: the work of `grid`."""
