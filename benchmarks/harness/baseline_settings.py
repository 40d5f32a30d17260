"""Holdcast's own settings, with one more route."""

from config.settings import *  # noqa: F403

ROOT_URLCONF = "benchmarks.harness.baseline"
# A benchmark's clients ask far faster than a phone system does.
RATE_LIMIT_PER_SECOND = 100_000
