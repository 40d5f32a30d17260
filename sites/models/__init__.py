from sites.models.calls import Call, CallEvent, Feed, RateSnapshot
from sites.models.jobs import Job
from sites.models.keys import ApiKey
from sites.models.sites import CallClass, Site

__all__ = ["ApiKey", "Call", "CallClass", "CallEvent", "Feed", "Job", "RateSnapshot", "Site"]
