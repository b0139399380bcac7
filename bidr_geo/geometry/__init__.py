"""Shapes on the sphere: footprints, the antimeridian, regions and nearest neighbours."""
