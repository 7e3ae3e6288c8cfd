"""The capture as the UI holds it. Threads write here, and the screens look in on a timer."""
