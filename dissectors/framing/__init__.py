"""Reusable ways to find frames in a stream of bytes."""
