"""Pieces of messages."""

import difflib
from collections.abc import Iterable
from typing import SupportsInt


def quote(text: object) -> str:
    """A name or value in double quotes, cut short if it is long, with what is unseen spelt out."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text)[:61])
    return f'"{shown if len(shown) <= 60 else shown[:57] + "..."}"'


def listing(items: Iterable[str], most: int = 6) -> str:
    """The first few items, and how many more there are."""
    shown = list(items)
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def quoted(items: Iterable[object], most: int = 6) -> str:
    """A listing of quoted items."""
    return listing(map(quote, items), most)


def count(number: SupportsInt, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{int(number):,} {noun}{'' if int(number) == 1 else 's'}"


def suggestion(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, with a space before it; or nothing."""
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(name.casefold(), folded, n=1)
    return f" Did you mean {quote(folded[near[0]])}?" if near else ""
