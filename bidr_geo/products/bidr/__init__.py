"""The Basic Image Data Record (BIDR): radar images and their backplanes."""
