"""Everything that is drawn: maps, profiles, radargrams and previews."""
