"""Django's settings. Users set the MORSEFLEET_* variables in docs/settings.md, never this file."""

from datetime import timedelta
from pathlib import Path
from typing import Any

from tracking.site import environment as env

# A wheel carries templates/ and static/ inside the package; a checkout has them beside it.
_PACKAGE = Path(__file__).resolve().parent.parent
_ASSETS = _PACKAGE if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent
_PUBLIC = env.public_url()
_PHONES = env.public_url("PHONE_URL")
_HTTPS = bool(_PUBLIC and _PUBLIC.scheme == "https")

DATA_DIR = env.data_dir()
PUBLIC_URL = _PUBLIC.geturl() if _PUBLIC else ""
IS_PUBLIC_URL_GIVEN = bool(_PUBLIC)  # If it is not, `serve` derives a URL for the links in messages.
PHONE_URL = _PHONES.geturl() if _PHONES else ""
REDIS_URL = env.setting("REDIS_URL")
SPOOL_MAX_BYTES = env.number("SPOOL_MAX_MB", 1024) * 2**20
TILE_URL = env.setting("TILE_URL", "https://tile.openstreetmap.org/{z}/{x}/{y}.png")
TILE_ATTRIBUTION = env.setting("TILE_ATTRIBUTION")
PROXY_COUNT = env.number("PROXY_COUNT", 1 if _HTTPS else 0)
HEARTBEAT_URL = env.heartbeat_url()
BACKUP_DIR = Path(env.setting("BACKUP_DIR") or DATA_DIR / "backups").expanduser().absolute()
DISK_LOW_BYTES = env.number("DISK_LOW_MB", 2048) * 2**20
SSO = env.sign_on()
MAX_IMPORT_BYTES = 10_000_000

DEBUG = False
SECRET_KEY = env.secret_key(DATA_DIR)
DATABASES = {"default": env.database(DATA_DIR)}
CHANNEL_LAYERS = {"default": env.channel_layer()}
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
ROOT_URLCONF = "tracking.site.urls"
ASGI_APPLICATION = "tracking.site.asgi.application"

INSTALLED_APPS = [
    "tracking",
    "gateway",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.messages",
    "django.contrib.sessions",
    "django.contrib.staticfiles",
    "axes",
    "leaflet",
    "ninja",
]
MIDDLEWARE = [
    "tracking.web.middleware.any_host_for_monitors",
    "django.middleware.security.SecurityMiddleware",
    "tracking.web.middleware.files_in_pieces",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.locale.LocaleMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "tracking.web.middleware.SiteMiddleware",
    "tracking.web.repeats.OnceMiddleware",
    "axes.middleware.AxesMiddleware",
]
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [_ASSETS / "templates"],
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.template.context_processors.i18n",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
                "tracking.web.context.site",
            ]
        },
    }
]

# Static files are served from where they are installed, so there is no collectstatic step to forget.
STATIC_URL = "/static/"
STATICFILES_DIRS = [_ASSETS / "static"]
WHITENOISE_USE_FINDERS = True
WHITENOISE_MAX_AGE = 0  # Browsers revalidate by ETag, so an upgrade never mixes old scripts with new

AUTH_USER_MODEL = "tracking.User"
AUTHENTICATION_BACKENDS = [
    "axes.backends.AxesStandaloneBackend",
    "django.contrib.auth.backends.ModelBackend",
    "tracking.administration.signon.backend.DirectoryBackend",
]
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": f"django.contrib.auth.password_validation.{name}Validator"}
    for name in ("UserAttributeSimilarity", "MinimumLength", "CommonPassword", "NumericPassword")
]
LOGIN_URL = "login"
LOGOUT_REDIRECT_URL = "login"
LOGIN_REDIRECT_URL = "console"
# Lockouts go by name and address together, so that a stranger cannot lock a dispatcher out of their own desk.
AXES_LOCKOUT_PARAMETERS = [["username", "ip_address"]]
AXES_FAILURE_LIMIT = 5
AXES_COOLOFF_TIME = timedelta(minutes=10)
AXES_RESET_ON_SUCCESS = True
AXES_RESET_COOL_OFF_ON_FAILURE_DURING_LOCKOUT = False
AXES_CLIENT_IP_CALLABLE = "tracking.web.middleware.client_address"
AXES_LOCKOUT_TEMPLATE = "account/locked.html"
AXES_DISABLE_ACCESS_LOG = True
AXES_VERBOSE = False

# With no public URL the product is reached by whatever name a closed network gives it. That is safe,
# as nothing is built from the Host header but links back to the caller.
ALLOWED_HOSTS = ["*"]
if _PUBLIC and _PUBLIC.hostname:
    _HOST = f"[{_PUBLIC.hostname}]" if ":" in _PUBLIC.hostname else _PUBLIC.hostname
    ALLOWED_HOSTS = [_HOST, "localhost", "127.0.0.1", "[::1]"]
    CSRF_TRUSTED_ORIGINS = [PUBLIC_URL]
SESSION_ENGINE = "tracking.site.sessions"
SESSION_COOKIE_NAME = "morsefleet_session"
CSRF_COOKIE_NAME = "morsefleet_csrf"
SESSION_COOKIE_SECURE = _HTTPS
CSRF_COOKIE_SECURE = _HTTPS
SECURE_SSL_REDIRECT = _HTTPS
SECURE_HSTS_INCLUDE_SUBDOMAINS = _HTTPS
SECURE_HSTS_PRELOAD = _HTTPS
SECURE_HSTS_SECONDS = 365 * 86_400 if _HTTPS else 0
SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https") if PROXY_COUNT else None
SECURE_REDIRECT_EXEMPT = ["^healthz$", "^metrics$"]
DATA_UPLOAD_MAX_MEMORY_SIZE = MAX_IMPORT_BYTES
DATA_UPLOAD_MAX_NUMBER_FIELDS = 2_000

USE_TZ = True
TIME_ZONE = env.time_zone()
LANGUAGE_CODE = "en"
LANGUAGES = [("en", "English"), ("cs", "Čeština")]
LOCALE_PATHS = [_PACKAGE / "locale"]
FORMAT_MODULE_PATH = "tracking.site.formats"

LOGGING: dict[str, Any] = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"plain": {"format": "%(asctime)s %(levelname)s %(name)s: %(message)s"}},
    "filters": {"one_line": {"()": "tracking.site.logs.OneLine"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain", "filters": ["one_line"]}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {
        "tracking": {"level": "INFO"},
        "gateway": {"level": "INFO"},
        "django": {"handlers": [], "level": "ERROR"},
        # Apprise's messages can quote a URL's secrets, so they stay out of the log. The level is DEBUG because
        # `alerts.transport.watching` learns of an error when a plugin logs it.
        "apprise": {"handlers": [], "level": "DEBUG", "propagate": False},
        "urllib3": {"level": "ERROR"},  # Its warnings quote whole URLs too.
    },
}
