"""Every setting comes from the environment; docs/operator/settings.md lists them."""

import os
from typing import Any
from urllib.parse import unquote, urlsplit

import environ

from config import paths
from config.admin_settings import AXES_LOCKOUT_TEMPLATE, UNFOLD  # noqa: F401
from config.runtime.embedded import postgres, valkey
from config.single_sign_on import read_provider

env = environ.Env()


def _number(name: str, default: int, least: int = 0) -> int:
    text = os.environ.get(name, "").strip() or str(default)
    if not (text.isdecimal() and int(text) >= least):
        raise paths.SetupError(f"{name} must be a whole number from {least} up, not {text!r}.")
    return int(text)


def _choice(name: str, default: str, *others: str) -> str:
    text = os.environ.get(name, "").strip().lower() or default
    if text not in (default, *others):
        raise paths.SetupError(f"{name} must be one of {', '.join(sorted({default, *others}))}.")
    return text


DEBUG = env.bool("HOLDCAST_DEBUG", False)
SECRET_KEY = os.environ.get("HOLDCAST_SECRET_KEY") or paths.secret("secret-key")
ALLOWED_HOSTS = ["127.0.0.1", "localhost", "[::1]", *env.list("HOLDCAST_ALLOWED_HOSTS", default=[])]
DATA_DIR = paths.data_dir()
# The address that phone systems and browsers use, where a proxy stands in front.
PUBLIC_URL = env.str("HOLDCAST_PUBLIC_URL", "").rstrip("/")

_public = urlsplit(PUBLIC_URL)
if PUBLIC_URL:
    if _public.scheme not in ("http", "https") or not _public.hostname:
        raise paths.SetupError("HOLDCAST_PUBLIC_URL must look like https://holdcast.example.com.")
    ALLOWED_HOSTS.append(_public.hostname)
    CSRF_TRUSTED_ORIGINS = [f"{_public.scheme}://{_public.netloc}"]
if _public.scheme == "https":
    SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    SECURE_SSL_REDIRECT = SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = True
    SECURE_SSL_HOST = _public.netloc
    SECURE_REDIRECT_EXEMPT = [r"^api/"]  # a phone system follows no redirect
    SECURE_HSTS_SECONDS = _number("HOLDCAST_HSTS_SECONDS", 365 * 86400)
    SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True
    AXES_CLIENT_IP_CALLABLE = "config.proxy.client_address"

WEB_WORKERS = _number("HOLDCAST_WEB_WORKERS", 2, least=1)
WEB_THREADS = _number("HOLDCAST_WEB_THREADS", 4, least=1)
WEB_WAIT_SECONDS = _number("HOLDCAST_WEB_WAIT_SECONDS", 5, least=1)
WEB_FROZEN_SECONDS = _number("HOLDCAST_WEB_FROZEN_SECONDS", 10)
STUDY_WORKERS = _number("HOLDCAST_STUDY_WORKERS", min(os.cpu_count() or 1, 4), least=1)

RETENTION_DAYS = _number("HOLDCAST_RETENTION_DAYS", 400)
if 0 < RETENTION_DAYS < 35:  # reports and calibration need weeks of history
    raise paths.SetupError("HOLDCAST_RETENTION_DAYS must be 35 or more, or 0 to keep everything.")
AUDIT_RETENTION_DAYS = _number(
    "HOLDCAST_AUDIT_RETENTION_DAYS", RETENTION_DAYS and max(RETENTION_DAYS, 400)
)

MAX_BATCH_EVENTS = 5000
DATA_UPLOAD_MAX_MEMORY_SIZE = 2 * 1024 * 1024
RATE_LIMIT_PER_SECOND = _number("HOLDCAST_RATE_LIMIT_PER_SECOND", 500)

INSTALLED_APPS = [
    "config",
    "simulations",
    "announcements",
    "sites",
    "unfold.apps.BasicAppConfig",
    "unfold.contrib.filters",
    "unfold.contrib.forms",
    "config.admin_app.HoldcastAdminConfig",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.humanize",
    "django.contrib.messages",
    "django.contrib.postgres",
    "django.contrib.sessions",
    "django.contrib.staticfiles",
    "allauth",
    "allauth.account",
    "allauth.mfa",
    "allauth.socialaccount",
    "allauth.socialaccount.providers.openid_connect",
    "axes",
    "pgtrigger",
    "rest_framework",
    "drf_spectacular",
    "drf_spectacular_sidecar",
]

MIDDLEWARE = [
    "config.monitoring.probes.observe",
    "django.middleware.security.SecurityMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "config.middleware.PageMessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "allauth.account.middleware.AccountMiddleware",
    "axes.middleware.AxesMiddleware",
]

ROOT_URLCONF = "config.urls"
WSGI_APPLICATION = "config.wsgi.application"
APPEND_SLASH = False  # phone systems do not follow redirects
TIME_ZONE = "UTC"
LANGUAGE_CODE = "en-gb"
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [paths.TEMPLATES],
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
                "announcements.admin.incidents.banner",
            ]
        },
    }
]

STATIC_URL = "/static/"
WHITENOISE_USE_FINDERS = True  # so that no install needs `collectstatic`

_database: dict[str, Any] = env.db_url_config(os.environ.get("DATABASE_URL") or postgres.url())
if "postgresql" not in _database.get("ENGINE", ""):
    raise paths.SetupError("DATABASE_URL must look like postgresql://user:password@host/name.")
_database["HOST"] = unquote(_database["HOST"])  # libpq's way to name a socket's folder
_database["OPTIONS"] = {
    "connect_timeout": 3,
    # A cut network must not hang a request.
    "keepalives_idle": 10,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "tcp_user_timeout": 5000,  # milliseconds
    **_database.get("OPTIONS", {}),
}
if os.environ.get("HOLDCAST_PROCESS") == "web":
    _database["ENGINE"] = "config.database"
    # Short time-outs: without the database a caller gets a quick 503, and service soon returns.
    _database["OPTIONS"]["pool"] = {
        "min_size": WEB_THREADS,
        "max_size": WEB_THREADS + 8,  # the spare ones are opened only while requests are held up
        "max_idle": 60,
        "timeout": 1.5,
        "reconnect_timeout": 2,
    }
DATABASES = {"default": _database}

CELERY_BROKER_URL = os.environ.get("BROKER_URL") or valkey.url()
CELERY_BROKER_CONNECTION_RETRY_ON_STARTUP = True
CELERY_BROKER_CONNECTION_MAX_RETRIES = None
CELERY_BROKER_TRANSPORT_OPTIONS = {"socket_connect_timeout": 1, "socket_timeout": 5}
CELERY_TASK_PUBLISH_RETRY = False  # the sweep queues lost work again
CELERY_TASK_IGNORE_RESULT = True
CELERY_WORKER_PREFETCH_MULTIPLIER = 1
CELERY_WORKER_HIJACK_ROOT_LOGGER = False

_mail_url = os.environ.get("HOLDCAST_EMAIL_URL")
MAIL_ENABLED = bool(_mail_url)
vars().update(env.email_url_config(_mail_url or "dummymail://"))
DEFAULT_FROM_EMAIL = env.str("HOLDCAST_EMAIL_FROM", "holdcast@localhost")
EMAIL_TIMEOUT = 30

CACHES = {
    "default": {
        "BACKEND": "django.core.cache.backends.db.DatabaseCache",
        "LOCATION": "centres_cacheentry",
        "OPTIONS": {"MAX_ENTRIES": 100_000},  # a count of wrong codes must not be pushed out
    },
    "local": {"BACKEND": "django.core.cache.backends.locmem.LocMemCache"},  # of one process
}

IDENTITY_PROVIDER = read_provider(os.environ)
PASSWORDS = _choice("HOLDCAST_PASSWORDS", "on", "superusers", "off")
if PASSWORDS != "on" and not IDENTITY_PROVIDER:
    raise paths.SetupError("HOLDCAST_PASSWORDS must be on until single sign-on is set up.")
SECOND_FACTOR = _choice("HOLDCAST_SECOND_FACTOR", "optional", "required")
SESSION_MINUTES = _number("HOLDCAST_SESSION_MINUTES", 0)
if SESSION_MINUTES > 366 * 24 * 60:
    raise paths.SetupError("HOLDCAST_SESSION_MINUTES must be a year or less: 527040.")
if SESSION_MINUTES:
    SESSION_COOKIE_AGE = SESSION_MINUTES * 60

ACCOUNT_ADAPTER = "sites.login.adapters.AccountAdapter"
ACCOUNT_EMAIL_VERIFICATION = "none"
ACCOUNT_REAUTHENTICATION_METHODS = ["password"]
# Wrong codes, by user. Not by address, which a whole centre may share.
ACCOUNT_RATE_LIMITS = {"login_failed": "5/15m/key", "reauthenticate": None}
MFA_ADAPTER = "sites.login.adapters.SecondFactorAdapter"
MFA_RECOVERY_CODES_SHOW_ONCE = True
MFA_SUPPORTED_TYPES = ["totp", "recovery_codes"]
MFA_TOTP_ISSUER = "Holdcast"
MFA_TOTP_TOLERANCE = 1  # a code from the half minute before or after is taken too
SOCIALACCOUNT_ADAPTER = "sites.login.openid_connect.SingleSignOnAdapter"
SOCIALACCOUNT_REQUESTS_TIMEOUT = 5

AUTHENTICATION_BACKENDS = [
    "axes.backends.AxesStandaloneBackend",
    "sites.login.passwords.PasswordRuleBackend",
    "django.contrib.auth.backends.ModelBackend",
]
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": f"django.contrib.auth.password_validation.{name}Validator"}
    for name in ("UserAttributeSimilarity", "MinimumLength", "CommonPassword", "NumericPassword")
]
LOGIN_URL = "admin:login"
LOGIN_REDIRECT_URL = "admin:index"
AXES_FAILURE_LIMIT = 5
AXES_COOLOFF_TIME = 0.25  # hours
AXES_LOCKOUT_PARAMETERS = [["username", "ip_address"]]
AXES_RESET_ON_SUCCESS = True
AXES_VERBOSE = False
AXES_DISABLE_ACCESS_LOG = True  # logins are in the audit log

REST_FRAMEWORK = {
    "DEFAULT_AUTHENTICATION_CLASSES": ["sites.api.access.KeyAuthentication"],
    "DEFAULT_PERMISSION_CLASSES": ["sites.api.access.KeyPermission"],
    "DEFAULT_THROTTLE_CLASSES": ["sites.api.limits.KeyThrottle"],
    "DEFAULT_PARSER_CLASSES": ["sites.api.limits.JSONParser"],
    "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
    "DEFAULT_CONTENT_NEGOTIATION_CLASS": "sites.api.negotiation.LenientNegotiation",
    "DEFAULT_SCHEMA_CLASS": "sites.api.schema.Schema",
    "EXCEPTION_HANDLER": "sites.api.problems.handle_exception",
}

SPECTACULAR_SETTINGS = {
    "TITLE": "Holdcast",
    "DESCRIPTION": "Tells callers in a call centre's queue how long they will wait.",
    "VERSION": "1",
    "SCHEMA_PATH_PREFIX": r"/api/v1(/sites/\{site\})?",
    "ENUM_NAME_OVERRIDES": {"StatusEnum": "announcements.models.log.Status"},
    "SERVE_INCLUDE_SCHEMA": False,
    "SERVE_AUTHENTICATION": [],
    "SWAGGER_UI_DIST": "SIDECAR",
    "SWAGGER_UI_FAVICON_HREF": "SIDECAR",
    "SWAGGER_UI_SETTINGS": {"deepLinking": True, "validatorUrl": None},
}

_log_format = _choice("HOLDCAST_LOG_FORMAT", "text" if os.isatty(2) else "json", "json", "text")
_log_level = _choice("HOLDCAST_LOG_LEVEL", "warning", "info", "error").upper()
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {
        "json": {"()": "config.monitoring.logs.Json"},
        "text": {"()": "config.monitoring.logs.Text"},
    },
    "handlers": {"console": {"class": "logging.StreamHandler", "formatter": _log_format}},
    "root": {"handlers": ["console"], "level": _log_level},
    "loggers": {
        "django": {"handlers": [], "level": "ERROR"},
        "psycopg.pool": {"level": "ERROR"},  # it would warn of every attempt during an outage
    },
}
