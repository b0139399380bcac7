"""Writing the geometry index that ESA's Planetary Science Archive defines."""
