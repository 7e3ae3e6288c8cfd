"""Reads and line events, and the files that hold them."""
