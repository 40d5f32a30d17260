"""Types and checks of command-line arguments."""

import math
from argparse import ArgumentTypeError
from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path

from django.core.management.base import CommandError

from sites.feeds.history.options import ReadOptions
from sites.feeds.history.reader import History, read_history
from sites.management.arguments import progress_bar
from sites.state.marks import LOOKBACK_SECONDS


def iso_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"give a date such as 2025-01-31, not {text!r}") from None


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def seconds(text: str) -> float:
    if not 0 <= number(text) <= LOOKBACK_SECONDS:
        raise ArgumentTypeError(f"give seconds from 0 to {LOOKBACK_SECONDS:g}, not {text!r}")
    return float(text)


def refuse_to_overwrite(files: Sequence[Path], out: Path, names: Iterable[str]) -> None:
    """An export is often named calls.csv too, and a report must not be read as one later."""
    for folder in files:
        if folder.is_dir() and out.resolve().is_relative_to(folder.resolve()):
            raise CommandError(
                f"The output would be among the calls in {folder}. Choose another --out."
            )
    for target in (out / name for name in names):
        if target.exists() and any(file.exists() and file.samefile(target) for file in files):
            raise CommandError(f"The output would replace {target}. Choose another --out.")


def read_calls(files: Sequence[Path], options: ReadOptions) -> History:
    with progress_bar("Reading") as progress:
        history = read_history(files, options, progress)
    if not len(history.calls):
        raise CommandError(" ".join(("The files hold no calls.", *history.notes)))
    return history
