"""Users' names as text that fits a line, in a summary or a plot."""

import unicodedata


def visible(text: str) -> str:
    """Spell out control characters, so that a name cannot break a line or steer a terminal."""
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in hidden else c for c in text)


def shorten(text: str, most: int) -> str:
    """Cut the middle out of a long text. Similar names tend to differ at one end."""
    if len(text) <= most:
        return text
    tail = (most - 3) // 2
    return f"{text[: most - 3 - tail]}...{text[-tail:]}"


def width_of(text: str) -> int:
    """The columns that a text takes in a terminal."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 for c in text)


def wrap(text: str, width: int) -> list[str]:
    """Break a text at spaces where it can, counting columns where textwrap counts characters."""
    lines, rest = [], visible(text)
    while width_of(rest[: 2 * width]) > width:
        end = width
        while width_of(rest[:end]) > width:
            end -= 1
        space = rest.rfind(" ", 1, end + 1)
        end = space if space > 0 else end
        lines.append(rest[:end])
        rest = rest[end:].lstrip(" ")
    return [*lines, rest]
