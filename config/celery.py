import os
import warnings

from celery import Celery
from celery.exceptions import SecurityWarning

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "config.settings")

# Celery warns against root because of pickled tasks. Ours are JSON only.
warnings.filterwarnings("ignore", category=SecurityWarning)

app = Celery("holdcast")
app.config_from_object("django.conf:settings", namespace="CELERY")
app.autodiscover_tasks()
app.set_default()
