"""What Outlast serves. Django must be set up before anything imports a model."""

import os

import django

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "shop.settings")
django.setup()

from shop.flows import fulfil  # noqa: E402, F401
