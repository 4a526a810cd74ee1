#!/usr/bin/env bash
# Installs the database servers, the runtimes and the browser that the tests start. It starts none itself.
set -euo pipefail
cd "$(dirname "$0")/.."

PATH="$PATH:/usr/sbin"
has() { command -v "$1" >/dev/null; }
fail() { echo "$1" >&2; exit 1; }

packages=()
has openssl || packages+=(openssl)
has mariadbd || packages+=(mariadb-server)
has redis-server || packages+=(redis-server)
has pgbouncer || packages+=(pgbouncer)
has chromium || packages+=(chromium)

if [ ${#packages[@]} -gt 0 ]; then
  has apt-get || fail "Install these with your system's package manager: ${packages[*]}"
  sudo=()
  [ "$(id -u)" = 0 ] || sudo=(sudo)
  "${sudo[@]}" apt-get update -qq
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}"
fi

# Debian has no MongoDB or MySQL and one PostgreSQL, so they come from conda-forge, into folders that only the tests look in.
conda=$(type -P micromamba mamba conda | head -n 1) || true
from_conda() {
  [ -n "$conda" ] || fail "Install $3, or micromamba, with which this script can do it."
  "$conda" create --yes --quiet --prefix "${4:-$PWD/.cache/$1}" --override-channels --channel conda-forge $2
}

for version in 18 15; do
  [ ! -e ".cache/postgres-$version/share/extension/vector.control" ] || continue
  # Under root the server runs as another user, who may not be able to read this checkout.
  prefix="$PWD/.cache/postgres-$version"
  [ "$(id -u)" != 0 ] || prefix="/var/tmp/eloquent-postgres-$version"
  [ -e "$prefix/share/extension/vector.control" ] ||
    from_conda "" "postgresql=$version pgvector" "PostgreSQL $version with pgvector in .cache/postgres-$version" "$prefix"
  mkdir -p .cache
  [ -e ".cache/postgres-$version" ] || ln -sfn "$prefix" ".cache/postgres-$version"
done

if ! has mongod && [ ! -x .cache/mongodb/bin/mongod ]; then
  from_conda mongodb mongodb=8.0 "MongoDB with mongod on the PATH"
fi

# The other runtimes that the package is tested on.
[ -x .cache/node-24/bin/node ] || from_conda node-24 nodejs=24 "Node 24 in .cache/node-24"
# conda-forge's Bun cannot open SQLite, so this is its makers' own package.
[ -x .cache/bun/node_modules/.bin/bun ] || npm install --prefix .cache/bun --no-audit --no-fund --loglevel=error bun@1.5

# MariaDB answers to the name mysqld as well.
if ! has mysqld8 && [ ! -x .cache/mysql/bin/mysqld8 ]; then
  from_conda mysql mysql-server=8.4 "MySQL 8 with its mysqld on the PATH as mysqld8"
  ln -s mysqld .cache/mysql/bin/mysqld8
fi
