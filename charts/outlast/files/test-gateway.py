"""`helm test`: the gateway answers through its Service, accepts the admin token and reads Postgres."""

import os

import httpx

with httpx.Client(base_url="http://outlast-api", transport=httpx.HTTPTransport(retries=6), timeout=30) as api:
    api.get("/readyz").raise_for_status()
    admin = {"Authorization": f"Bearer {os.environ['OUTLAST_TOKEN']}"}
    print(api.get("/workflows", headers=admin).raise_for_status().text)
