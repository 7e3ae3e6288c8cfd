"""The plug-in contract, and the machinery that reads its tables in bulk."""
