#!/bin/bash
# run.sh COMMAND...: builds the images of this checkout and of each release, and runs COMMAND with a cluster.
#
# The cluster is a throwaway one on this machine (root on Debian 12, with micromamba), unless you name your own:
#   E2E_KUBECONFIG   its kubeconfig. The tests install CRDs, and create and delete namespaces there
#   E2E_REGISTRY     a registry that you can push to and that it can pull from, such as localhost:5001
#   E2E_BUILDER      docker (the default), podman or buildah
#   E2E_BASE_IMAGE, E2E_POSTGRES_IMAGE   in place of the official images
set -euo pipefail
cd "$(dirname "$0")/../.."

if [ -n "${E2E_KUBECONFIG:-}" ]; then
  : "${E2E_REGISTRY:?is needed with E2E_KUBECONFIG: name a registry that the cluster can pull from}"
  export E2E_BUILDER=${E2E_BUILDER:-docker}
else
  tests/e2e/cluster/setup.sh
  export E2E_BUILDER=buildah E2E_BASE_IMAGE=localhost/python
fi

options=(${E2E_BASE_IMAGE:+--build-arg "BASE_IMAGE=$E2E_BASE_IMAGE"})
if [ "$E2E_BUILDER" = buildah ]; then
  export BUILDAH_ISOLATION=chroot
  options+=(--layers --volume /etc/ssl/certs:/etc/ssl/certs:ro)
fi
# The build's pip uses the index of this machine's pip.
pip_conf=$(mktemp)
trap 'rm -f "$pip_conf"' EXIT
{
  echo "[global]"
  python3 -m pip config list 2>/dev/null |
    sed -nE "s/^(global|:env:)\.(index-url|extra-index-url|trusted-host|proxy)='(.*)'$/\2 = \3/p" | tac | sort -suk1,1 || true
  [ "$E2E_BUILDER" != buildah ] || echo "cert = /etc/ssl/certs/ca-certificates.crt"
} >"$pip_conf"
build() { "$E2E_BUILDER" build --quiet "${options[@]}" --secret "id=pip,src=$pip_conf" --tag "$1" "$2"; }
export E2E_IMAGE=localhost/outlast:e2e
image_id=$(build "$E2E_IMAGE" .)
export E2E_BUILD=${image_id: -12}
releases=$(python3 -m tests.support.released)
while read -r -u 3 version source; do build "localhost/outlast:$version" "$source" >/dev/null; done 3<<<"$releases"

if [ -n "${E2E_KUBECONFIG:-}" ]; then
  "$@"
else
  export E2E_KUBECONFIG=/run/cluster/kubeconfig E2E_REGISTRY=localhost:5000 E2E_POSTGRES_IMAGE=localhost/postgres
  tests/e2e/cluster/cluster.sh "$@"
fi
