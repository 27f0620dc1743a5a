"""A real nginx on loopback, in front of a gateway."""

import asyncio
import contextlib
import shutil
import socket

from tests.support.storage import eventually

_CONFIG = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    log_format brief '$status $request_uri';
    access_log access.log brief;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
    server {{
        listen 127.0.0.1:{port};
        {locations}
    }}
}}
"""


@contextlib.asynccontextmanager
async def nginx(folder, locations):
    """Gives its address. `folder/access.log` gets the status and the path of each request."""
    program = shutil.which("nginx") or "/usr/sbin/nginx"
    with socket.socket() as reserved:
        # With this option nginx can bind the port too, and no other socket is given it meanwhile.
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        (folder / "nginx.conf").write_text(_CONFIG.format(port=port, locations=locations))
        process = await asyncio.create_subprocess_exec(
            program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"
        )

        async def listens():
            assert process.returncode is None, "nginx did not start"
            return (folder / "nginx.pid").exists()

        try:
            await eventually(listens)
            yield f"http://127.0.0.1:{port}"
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()
