"""Keep a user's text from being run as a formula when a spreadsheet opens it."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def escape_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet could take for a formula.

    Examples
    --------
    >>> escape_cell("=1+1"), escape_cell("plus")
    ("'=1+1", 'plus')
    """
    is_risky = text.startswith((*_FORMULA_STARTS, "'")) or text[:1].isspace()
    return f"'{text}" if is_risky else text


def unescape_cell(text: str) -> str:
    """The inverse of `escape_cell`."""
    return text.removeprefix("'")
