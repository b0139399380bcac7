"""The product objects that `bidr_geo.open` returns, and their forms for notebooks."""
