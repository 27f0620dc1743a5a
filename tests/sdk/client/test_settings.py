import pytest

from outlast._client.settings import url_and_token
from outlast_cli.options import DEFAULT_URL


@pytest.mark.parametrize(
    ("ambient", "given", "expected"),
    [
        ("http://a", (None, None), ("http://a", "ambient")),
        ("", (None, None), (DEFAULT_URL, "ambient")),
        ("", ("http://b", None), ("http://b", "ambient")),
        ("http://a/", ("http://a", None), ("http://a", "ambient")),
        ("http://a", ("http://b", None), ("http://b", None)),
        ("http://a", (None, ""), ("http://a", "")),
    ],
)
def test_the_environments_token_goes_only_to_its_own_gateway(monkeypatch, ambient, given, expected):
    monkeypatch.setenv("OUTLAST_URL", ambient)
    monkeypatch.setenv("OUTLAST_TOKEN", "ambient")
    assert url_and_token(*given) == expected
