"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """Text without the control characters that steer a terminal or break XML."""
    return "".join(char if char.isprintable() else " " for char in text)
