"""The product's settings, cut off from the developer's own data and services."""

import atexit
import os
import shutil
import tempfile

_database = os.environ.get("TEST_DATABASE_URL", "")
for _name in [name for name in os.environ if name.startswith("MORSEFLEET_")]:
    del os.environ[_name]
_folder = tempfile.mkdtemp(prefix="morsefleet-tests-")
atexit.register(shutil.rmtree, _folder, ignore_errors=True)
os.environ.update(
    MORSEFLEET_DATA_DIR=_folder,
    MORSEFLEET_DATABASE_URL=_database,
    MORSEFLEET_TIME_ZONE="Europe/Prague",
    MORSEFLEET_PUBLIC_URL="http://testserver",
)
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Otherwise numpy's idle threads spin at the start of every process.

from tracking.site.settings import *  # noqa: E402, F403

PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
WHITENOISE_AUTOREFRESH = True  # or each test client scans every static file
