"""Keep text from files, devices and users from acting on a terminal."""


def printable(text: str) -> str:
    """Replace control and formatting characters with backslash escapes."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
