"""The terminal's own colours on its own background, so that any theme and 16 colours will do.

Yellow and cyan fade on white and dark blue on black, so none is used. Colour only ever repeats
what a character, or bold, underlined or reversed text, already says.
"""

from rich.style import Style

PLAIN = Style()
BOLD = Style(bold=True)
DIM = Style(dim=True)
REVERSE = Style(reverse=True)
UNDERLINE = Style(underline=True, bold=True)
ACCENT = Style(color="bright_blue")
KEY = Style(color="bright_blue", bold=True)
GOOD = Style(color="green")
WARNING = Style(color="magenta")
ERROR = Style(color="red", bold=True)

DIRECTIONS = {"tx": ("tx→", ACCENT), "rx": ("←rx", PLAIN)}
SEVERITIES = {"error": ("!", ERROR), "warning": ("?", WARNING), "info": ("·", PLAIN)}
