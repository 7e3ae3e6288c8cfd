"""The outputs, one module each. All of them stream."""
