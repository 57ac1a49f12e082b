"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """Text without the control characters that steer a terminal or break XML."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else " " for char in text)
