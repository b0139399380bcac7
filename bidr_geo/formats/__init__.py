"""The file formats that we write, as bytes on disk. Knows nothing of Cassini."""
