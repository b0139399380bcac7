"""A user's file of places, and looking those places up in products."""
