"""Bytes in, frames and fields out."""
