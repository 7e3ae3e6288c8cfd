"""The terminal's own colours on its own background, so that any theme and 16 colours will do.

Yellow is unreadable on white and blue on black, so neither is used. Colour only ever repeats what
a character, or bold, underlined or reversed text, already says.
"""

from rich.style import Style

PLAIN = Style()
BOLD = Style(bold=True)
DIM = Style(dim=True)
REVERSE = Style(reverse=True)
UNDERLINE = Style(underline=True, bold=True)
ACCENT = Style(color="cyan")
KEY = Style(color="cyan", bold=True)
GOOD = Style(color="green")
WARNING = Style(color="magenta")
ERROR = Style(color="red", bold=True)

DIRECTIONS = {"tx": ("tx→", ACCENT), "rx": ("←rx", GOOD)}
SEVERITIES = {"error": ("!", ERROR), "warning": ("?", WARNING), "info": ("·", PLAIN)}
