"""Locks that hold across web processes until the transaction ends."""

from sites.sql import execute

# Families of PostgreSQL's advisory locks. The lower numbers are taken by `sites.jobs`.
ROUTING_TARGET, TWILIO_CALL = 5, 6


def lock_until_commit(family: int, *numbers: int) -> None:
    """Takes them in rising order, so that two takers cannot wait for each other."""
    execute(
        "SELECT pg_advisory_xact_lock(%s, number) FROM unnest(%s::integer[]) AS number",
        [family, sorted(number % 2**31 for number in numbers)],
    )
