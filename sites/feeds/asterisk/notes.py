"""What our dialplan reports, in the same words to the queue log and to the manager interface."""

from sites.feeds.changes import Caller, Cause
from sites.feeds.waits import CallTracker


def read_note(waits: CallTracker, name: str, caller: Caller, at: float, detail: str) -> bool:
    """False if our dialplan writes no note of that name."""
    match name:
        case "HOLDCAST_AWAY":
            waits.expect_back(caller, at)
        case "HOLDCAST_ABANDON":
            waits.leave(caller, at, Cause.ABANDONED)
        case "HOLDCAST_CALLBACK" if detail == caller.call_id:
            waits.call_back(caller, at)
        case "HOLDCAST_CALLBACK":
            waits.keep_place(caller.call_id, at, for_call=detail)
        case "HOLDCAST_DIALLED":
            waits.attempt(caller, at, Cause.DIALLED)
        case "HOLDCAST_UNREACHED":
            waits.attempt(caller, at, Cause.UNREACHED)
        case "HOLDCAST_REACHED":
            waits.reach(caller._replace(call_id=detail or caller.call_id), at, caller.call_id)
        case "HOLDCAST_GAVE_UP":
            waits.give_up(caller, at)
        case _:
            return False
    return True
