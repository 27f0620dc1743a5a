"""A real gateway and real workers on an event loop of their own, for the synchronous browser tests."""

import contextlib
import dataclasses
import functools
import time

from anyio.from_thread import start_blocking_portal

from outlast import SyncClient
from outlast._code import inspect_workflow
from outlast_api.server import serve
from outlast_api.settings import Settings
from outlast_store import Store, migrate
from tests.support.workers import Workers

TOKENS = {"viewer.read": "a-read-token", "support.write": "a-write-token", "on-call.admin": "an-admin-token"}
READ, WRITE, ADMIN = TOKENS.values()

inspected = functools.cache(inspect_workflow)


class Installation(contextlib.ExitStack):
    def __init__(self, database_url, schema, token_folder):
        super().__init__()
        self.token_folder = token_folder
        for name, token in TOKENS.items():
            (token_folder / name).write_text(token)
        self._portal = self.enter_context(start_blocking_portal())
        self.call(migrate, database_url, schema)
        self.store = self.entered(self.call(Store.connect, database_url, schema))
        self.url = self.serve(token_dirs=[token_folder])
        self.client = self.enter_context(SyncClient(self.url, ADMIN))
        self._workers = Workers(database_url, schema)
        self.callback(self.call, self._workers.close)

    def call(self, function, *arguments, **options):
        return self._portal.call(functools.partial(function, *arguments, **options))

    def entered(self, manager):
        """Enters an async context manager, until the installation closes."""
        return self.enter_context(self._portal.wrap_async_context_manager(manager))

    def serve(self, **settings):
        return self.entered(serve(self.store, Settings(port=0, **settings)))

    def deploy(self, *workflows, promote=True):
        return self.call(self._workers.start, *map(inspected, workflows), promote=promote)

    def deploy_impostor(self, workflow, impostor):
        """Serves other code under the hash of `workflow`, as a changed library would."""
        version = dataclasses.replace(inspected(workflow), workflows={workflow.name: impostor})
        return self.call(self._workers.start, version, promote=False)

    def stop(self, worker):
        self.call(self._workers.stop, worker)

    def start(self, workflow, input, id, until=None, **options):
        handle = self.client.start(workflow, input, id=id, **options)
        if until is not None:
            self.wait_for(id, until)
        return handle

    def wait_for(self, id, status, kind=None):
        """The run, once it has this status, and waits for this `kind` of effect if one is given."""
        deadline = time.monotonic() + 60
        while True:
            run = self.client.handle(id).describe()
            if run.status == status and kind in (None, *(wait.kind for wait in run.waiting_on)):
                return run
            assert time.monotonic() < deadline, f"not {status}: {run}"
            time.sleep(0.02)
