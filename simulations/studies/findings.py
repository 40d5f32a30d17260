"""What a study found, in a few sentences, and the names of its columns."""

from collections.abc import Iterator, Sequence

from announcements.measures.scoring import Row
from simulations.studies.design import Agreement, Design
from simulations.studies.results import gaps, matching, parameter_names
from sites.figures import counted

_LABELS = {
    "ahead": "Callers ahead",
    "arrival_rate_error": "Error of the arrival rate",
    "capacity_error": "Error of λ̂ as capacity",
    "delta": "Δ",
    "gamma": "γ",
    "theta": "θ",
    "unanswered": "Share not answered",
    "wait_deviation": "Standard deviation of the wait",
    "window_minutes": "τ in minutes",
}
_MOST_NAMED = 6
# A fitted centre misses history by more than this much, and this share of the real figure.
_MISFIT = {"service_level": (3.0, 0.0), "unanswered": (2.0, 0.2), "mean_wait": (5.0, 0.2)}


def label(key: str) -> str:
    return _LABELS.get(key) or key.replace("_", " ").capitalize()


def described(row: Row, keys: Sequence[str]) -> str:
    """Such as "θ 3, class A"."""
    values = {label(key): row[key] for key in keys if row[key] is not None}
    return ", ".join(
        f"{name.lower()} {value if isinstance(value, str) else format(value, 'g')}"
        for name, value in values.items()
    )


def findings(design: Design, rows: Sequence[Row]) -> list[str]:
    return [
        *(_agreement(rows, agreement) for agreement in design.agreements),
        *_what_if(rows),
        *_extremes(rows),
        *_fractiles(rows),
        *_cheapest(rows),
        *_shortfalls(rows),
    ]


def _agreement(rows: Sequence[Row], agreement: Agreement) -> str:
    found = gaps(rows, agreement)
    close = sum(gap <= agreement.tolerance for gap in found)
    unit = "%" if agreement.relative else " points"
    verb = "is" if close == 1 else "are"
    largest = max((gap for gap in found if gap != float("inf")), default=0.0)
    return (
        f"{agreement.label}: {close} of {len(found)} {verb} within {agreement.tolerance:g}{unit} "
        f"of the published value. The largest gap is {largest:.2f}{unit}."
    ).replace(" 1 points", " 1 point")


def _known(rows: Sequence[Row], **only: object) -> list[Row]:
    having = [row for row in rows if row["value"] is not None and row.keys() >= only.keys()]
    return matching(having, only)


def _extremes(rows: Sequence[Row]) -> Iterator[str]:
    keys = parameter_names(rows)
    if errors := sorted(_known(rows, measure="capacity_error"), key=lambda row: row["value"]):
        least, most = (f"{row['value']:.1f}%" for row in (errors[0], errors[-1]))
        first, last = (f"({described(row, keys)})" for row in (errors[0], errors[-1]))
        span = f"between {least} {first} and {most} {last}"
        if least == most:
            span = f"{least} {first if len(errors) == 1 else 'in every case'}"
        yield f"The rate of answers misses the agents' capacity by {span}."


def _fractiles(rows: Sequence[Row]) -> Iterator[str]:
    chosen = _known(rows, measure="wait_fractile", gamma=0.8)
    seconds = {(row["class"], row["ahead"], row["source"]): row["value"] for row in chosen}
    misses: dict[str, list[list[float]]] = {}
    for (name, ahead, source), simulated in seconds.items():
        if source == "simulated":
            told = (seconds[name, ahead, formula] for formula in ("erlang", "normal"))
            misses.setdefault(name, []).append([abs(one / simulated - 1) for one in told])
    for name, by_state in misses.items():
        erlang, normal = map(max, zip(*by_state, strict=True))
        yield (
            f"At γ = 0.8, Erlang is within {max(erlang, 0.01):.0%} of class {name}'s simulated "
            f"waits, and normal within {max(normal, 0.01):.0%}."
        )


def _what_if(rows: Sequence[Row]) -> Iterator[str]:
    """First, where the fitted centre that a what-if starts from is unlike the real one."""
    real, now, then = (
        {(row["class"], row["measure"]): row["value"] for row in _known(rows, case=case)}
        for case in ("history", "simulated", "what-if")
    )
    misses = [
        f"class {name}'s {label(measure).lower()} is {now[name, measure]:,.0f}{unit} in the model "
        f"and {real[name, measure]:,.0f}{unit} in history"
        for measure, (least, share) in _MISFIT.items()
        for unit in [" s" if measure == "mean_wait" else "%"]
        for name in (name for name, its in real if its == measure and (name, its) in now)
        if abs(now[name, measure] - real[name, measure]) > max(least, share * real[name, measure])
    ]
    if misses:
        advice = "Take the what-if as a direction, not a forecast." if then else ""
        yield f"The model misses your centre: {_some(misses)}. {advice}".rstrip()
    for name, measure in then:
        if measure == "mean_wait" and (name, measure) in now:
            wait = _change(*(f"{case[name, measure]:,.1f} s" for case in (now, then)))
            lost = _change(*(f"{case[name, 'unanswered']:.1f}%" for case in (now, then)))
            yield (
                f"In the what-if, class {name}'s mean wait {wait}, and its share of callers not "
                f"answered {lost}."
            )


def _change(before: str, after: str) -> str:
    """Takes figures as they are shown, since two that differ may look the same."""
    return f"stays at {after}" if before == after else f"goes from {before} to {after}"


def _cheapest(rows: Sequence[Row]) -> Iterator[str]:
    keys = [key for key in parameter_names(rows) if key != "estimator"]
    by_cost = sorted(_known(rows, measure="cost"), key=lambda row: -row["value"])
    winners = list({described(row, keys): row["estimator"] for row in by_cost}.values())
    if winners:
        ranked = sorted(dict.fromkeys(winners), key=winners.count, reverse=True)
        wins = ", ".join(f"{name} in {winners.count(name)}" for name in ranked)
        pairs = counted(len(winners), "pair")
        yield f"Of {pairs} of class and γ in all cases, the cheapest is {wins}."


def _shortfalls(rows: Sequence[Row]) -> Iterator[str]:
    keys = [key for key in parameter_names(rows) if key not in ("source", "gamma", "estimator")]
    short = {described(row, keys): row["samples"] for row in rows if not row["complete"]}
    if short:
        named = [f"{state}: {samples:,}" for state, samples in short.items()]
        yield (
            "Too few callers met these states for some of their figures. Samples reached: "
            f"{_some(named)}."
        )


def _some(phrases: Sequence[str]) -> str:
    more = len(phrases) - _MOST_NAMED
    return "; ".join(phrases[:_MOST_NAMED]) + f"; and {more} more" * (more > 0)
