"""The remote archive and the gazetteer: list, index, search, download. The only network code."""
