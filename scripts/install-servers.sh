#!/usr/bin/env bash
# Installs the database servers that the tests start. It starts none itself.
set -euo pipefail
cd "$(dirname "$0")/.."

PATH="$PATH:/usr/sbin"
has() { command -v "$1" >/dev/null; }
fail() { echo "$1" >&2; exit 1; }

packages=()
has initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || packages+=(postgresql)
has mariadbd || packages+=(mariadb-server)
has redis-server || packages+=(redis-server)
has pgbouncer || packages+=(pgbouncer)

if [ ${#packages[@]} -gt 0 ]; then
  has apt-get || fail "Install these with your system's package manager: ${packages[*]}"
  sudo=()
  [ "$(id -u)" = 0 ] || sudo=(sudo)
  "${sudo[@]}" apt-get update -qq
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${packages[@]}"
fi

# Debian has no MongoDB, so it comes from conda-forge, into a folder that only the tests look in.
mongo="$PWD/.cache/mongodb"
if ! has mongod && [ ! -x "$mongo/bin/mongod" ]; then
  conda=$(type -P micromamba mamba conda | head -n 1) || true
  [ -n "$conda" ] || fail "Install MongoDB, so that mongod is on the PATH, or micromamba, with which this script can install it."
  "$conda" create --yes --quiet --prefix "$mongo" --override-channels --channel conda-forge mongodb=8.0
fi
