"""Propose a framing and a checksum for bytes that no dissector claims.

sample     gathers a bounded sample of those bytes
search     asks for proposals, runs their plug-ins on the sample, and ranks them, with
  sized      for sync bytes and a length or a size by type, from the frames that
  chains     finds by following one sync to the next
  delimited  for flags with stuffing, and COBS
  lines      for text
  checks     which tries the checksums on any of their frames
proposal   writes a proposal as a plug-in, with the message table from `table`
"""
