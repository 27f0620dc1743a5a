import os

from psycopg.conninfo import conninfo_to_dict

# The shop's tables and Outlast's schema share one database, so one transaction can write to both.
DATABASE_URL = os.environ.get("DATABASE_URL") or os.environ.get("OUTLAST_DATABASE_URL", "")
_options = conninfo_to_dict(DATABASE_URL)
DATABASES = {
    "default": {
        "ENGINE": "django.db.backends.postgresql",
        "NAME": _options.pop("dbname", ""),
        "OPTIONS": _options,
    }
}

ALLOWED_HOSTS = ["127.0.0.1", "localhost"]
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
INSTALLED_APPS = ["shop"]
ROOT_URLCONF = "shop.urls"
SECRET_KEY = os.environ.get("SECRET_KEY", "only for trying the example")
