"""Reading a band's values: archived pixels, filtered or corrected ones, and burst attributes."""
