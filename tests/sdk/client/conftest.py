from tests.support.shop_fixtures import http, shop_worker  # noqa: F401
