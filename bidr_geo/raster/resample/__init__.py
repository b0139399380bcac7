"""Finding the source pixels under an output's pixels, and combining them."""
