"""A database of the user's own on the cluster, which refuses connections without TLS."""

from tests.support.cluster import eventually, run


def run_postgres_with_tls(release, folder, host="db"):
    """The Service `db`. The Secret `db` holds its certificate, which is for `host`, and its URL as `dsn`."""
    certificate, key = folder / "tls.crt", folder / "tls.key"
    run(
        *("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"),
        *("-subj", "/CN=db", "-addext", f"subjectAltName=DNS:{host}", "-out", certificate, "-keyout", key),
    )
    files = {"ca.crt": certificate.read_text(), "tls.key": key.read_text()}
    start = """
        install -m 600 /etc/db/tls.key /tmp/tls.key
        echo first >/tmp/password
        initdb --username app --pwfile /tmp/password --no-sync --encoding UTF8 /tmp/data
        printf "local all all trust\\nhostssl all all all scram-sha-256" >/tmp/data/pg_hba.conf
        exec postgres -D /tmp/data -k /tmp -h '*' -l \
            --ssl_cert_file=/etc/db/ca.crt --ssl_key_file=/tmp/tls.key
    """
    container = {
        "name": "db",
        "image": release.cluster.postgres_image,
        "command": ["sh", "-ec", start],
        "volumeMounts": [{"name": "db", "mountPath": "/etc/db"}],
        "securityContext": {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}},
    }
    pod = {
        "containers": [container],
        "volumes": [{"name": "db", "secret": {"secretName": "db"}}],
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": 999,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "terminationGracePeriodSeconds": 1,
    }
    named = {"apiVersion": "v1", "metadata": {"name": "db", "labels": {"app": "db"}}}
    eventually(lambda: release.get("serviceaccounts", "default"))
    release.apply(
        named | {"kind": "Secret", "stringData": files | {"dsn": f"postgresql://app:first@{host}/postgres"}},
        named | {"kind": "Pod", "spec": pod},
        named | {"kind": "Service", "spec": {"selector": {"app": "db"}, "ports": [{"port": 5432}]}},
    )
