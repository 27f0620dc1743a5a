from tests.api.conftest import idle  # noqa: F401
from tests.support.shop_fixtures import http  # noqa: F401
