# ruff: noqa: F401
from sites.models.audit import AuditEntry
from sites.models.cache import CacheEntry
from sites.models.calls import AgentEvent, Call, CallEvent, Feed, RateSnapshot
from sites.models.health import Refusal, Verdict
from sites.models.heartbeats import Heartbeat
from sites.models.hours import Closure, OpeningHours
from sites.models.imports import Import
from sites.models.jobs import Job
from sites.models.keys import ApiKey
from sites.models.sites import CallClass, Queue, Site
from sites.models.uploads import Upload, UploadPart
