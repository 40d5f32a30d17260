import gc
import os

from django.core.wsgi import get_wsgi_application
from django.urls import get_resolver

from config.bodies import with_guarded_bodies
from config.database.base import DatabaseWrapper
from config.database.turns import with_lanes
from config.monitoring.metrics.multiprocess import share_between_processes
from config.runtime.pulses import start_pulse

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "config.settings")
os.environ["HOLDCAST_PROCESS"] = "web"
share_between_processes()
start_pulse(DatabaseWrapper.has_stuck_request)

application = with_lanes(with_guarded_bodies(get_wsgi_application()))
# Import the views now, not while the first caller waits.
get_resolver().url_patterns  # noqa: B018
# A full collection would otherwise walk all that was imported, and stall a request for 100 ms.
gc.freeze()
