"""Whether the phone system's requests are being refused."""

from datetime import timedelta

from announcements.health.evidence import Evidence
from announcements.measures.feed_problems import Code, Problem, quoted
from sites.api.refusals import NO_SUCH_ROUTE
from sites.figures import counted
from sites.models.health import Refusal

MANY = 3  # requests, or events in them
_BLINDING = 5  # different requests with call events
_BLIND_FOR = timedelta(minutes=1)
_FEED_ROUTES = ("events", "/webhooks/{mapping}", NO_SUCH_ROUTE)

_MALFORMED = (
    "The phone system sends something that this site does not know or cannot read.",
    "Correct what it sends, or add the missing queue or class to the site. Then send the refused "
    "events again: the follower does so when it is restarted.",
)
_ADVICE = {
    401: (
        "The key is missing, mistyped, expired or revoked.",
        "Give the phone system a key of this site.",
    ),
    403: (
        "The key lacks a scope, or the signature is not that of the site's account.",
        "Give the key the scope, or correct the account and Holdcast's public address.",
    ),
    404: ("The address has a mistake.", "Copy the address from the site's Connect page."),
    405: ("The request has the wrong method.", "Send it as POST."),
    413: ("A batch is too large.", "Send smaller batches."),
    429: ("One key sends too many requests.", "Send events in batches, or raise the rate limit."),
}


def refused_requests(evidence: Evidence, is_silent: bool = False) -> Problem | None:
    """`is_silent` says that the feed has stopped, which any refusal since then may explain."""
    heard_at = evidence.live.heard_at
    if is_silent:
        runs = [r for r in evidence.refusals if heard_at and r.last_at > heard_at]
        runs = [run for run in runs if run.route.endswith(_FEED_ROUTES)]
    else:
        runs = [r for r in evidence.refusals if _is_phone_systems(r, was_heard=bool(heard_at))]
    # The clock's check speaks for those with a skew, and a stranger may try any address.
    runs = [r for r in runs if not r.skew_seconds and (r.is_own or r.route != NO_SUCH_ROUTE)]
    requests, events = sum(r.requests for r in runs), sum(r.call_events for r in runs)
    if max(requests, events) < MANY:
        return None
    worst = max(runs, key=lambda run: (run.is_own, run.requests))
    held = f", with {counted(events, 'call event')} in all" if events else ""
    said = f"The reply, which may repeat the sender's own text, was {quoted(worst.cause)}"
    return Problem(
        Code.REFUSED_REQUESTS,
        f"Holdcast has refused {counted(requests, 'request')}{held}. One to {worst.route} got "
        f"status {worst.status}." + f" {said}" * worst.is_own,
        min(run.first_at for run in runs),
        *_ADVICE.get(worst.status, _MALFORMED),
        withholds=_is_blind(evidence, [run for run in runs if run.is_own and run.call_events]),
    )


def _is_phone_systems(run: Refusal, was_heard: bool) -> bool:
    """A key without the scope is somebody else's. So is a request with no valid key, or to no
    route, unless the phone system has yet to get through.
    """
    if run.is_own and run.status == 403:
        return False
    return not was_heard or (run.is_own and run.route != NO_SUCH_ROUTE)


def _is_blind(evidence: Evidence, runs: list[Refusal]) -> bool:
    """The events of call after call are refused, and no arrival gets through though some are due.

    None may be due: a phone system may also send the calls of a line that the site leaves out.
    """
    if len({digest for run in runs for digest in run.call_digests}) < _BLINDING:
        return False
    since, until = min(run.first_at for run in runs), max(run.last_at for run in runs)
    if until - since < _BLIND_FOR or evidence.has_arrival_since(since):
        return False
    return (
        not evidence.has_sent_arrivals
        or evidence.were_events_due(since, until)
        or sum(ask.at > since for ask in evidence.asks_before(evidence.now)) >= MANY
    )
