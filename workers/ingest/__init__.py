"""Reads files as people save them and takes their rows into the books."""
