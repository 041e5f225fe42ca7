"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """With control characters spelled out, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def literal(text: str) -> str:
    """For matplotlib, which would otherwise read what lies between dollar signs as mathematics."""
    return printable(text).replace("$", r"\$")
