from sites.models.calls import Call, CallEvent, Feed, RateSnapshot
from sites.models.heartbeats import Heartbeat
from sites.models.jobs import Job
from sites.models.keys import ApiKey
from sites.models.sites import CallClass, Site
from sites.models.uploads import Upload, UploadPart

__all__ = [
    "ApiKey",
    "Call",
    "CallClass",
    "CallEvent",
    "Feed",
    "Heartbeat",
    "Job",
    "RateSnapshot",
    "Site",
    "Upload",
    "UploadPart",
]
