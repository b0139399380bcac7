"""Images: reading and resampling them, into COGs or into memory, and measuring them."""
