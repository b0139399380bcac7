"""Reading and writing the geometry index that ESA's Planetary Science Archive (PSA) defines."""
