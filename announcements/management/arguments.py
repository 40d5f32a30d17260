"""Types of command-line arguments."""

from argparse import ArgumentTypeError
from datetime import date


def iso_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"give a date such as 2025-01-31, not {text!r}") from None
