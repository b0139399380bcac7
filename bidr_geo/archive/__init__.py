"""The archive on its servers, and the gazetteer: listing, indexing, searching and downloading.

This is the only package that uses the network.
"""
