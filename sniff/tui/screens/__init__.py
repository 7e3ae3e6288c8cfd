"""The browser, and the views that open over it."""
