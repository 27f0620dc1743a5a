import json

import sentry_sdk

import outlast


class Printed(sentry_sdk.transport.Transport):
    def capture_envelope(self, envelope):
        if event := envelope.get_event():
            print("EVENT", json.dumps(event), flush=True)


sentry_sdk.init(dsn="http://key@127.0.0.1:9/1", transport=Printed)


def attempt(customer: str) -> None:
    if customer == "ann":
        sentry_sdk.set_user({"id": customer})
        sentry_sdk.add_breadcrumb(message="asked the bank")
        raise KeyError("card")
    sentry_sdk.capture_message(f"{customer} paid late")


RETRY = outlast.Retry(max_attempts=3, initial=0.01)
in_thread = outlast.activity(retry=RETRY)(attempt)


@outlast.activity(retry=RETRY)
async def on_loop(customer: str) -> None:
    attempt(customer)


@outlast.workflow
async def bill(order: tuple[str, str]) -> None:
    way, customer = order
    await {"def": in_thread, "async": on_loop}[way](customer)
