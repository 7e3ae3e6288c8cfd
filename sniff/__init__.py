"""Record, decode, diagnose and export serial links."""
