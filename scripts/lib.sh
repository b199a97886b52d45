# shellcheck shell=bash
# What the scripts share. Source it from a script in this folder.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit
target=${CARGO_TARGET_DIR:-$PWD/target}

as_root() {
  if [[ $EUID -eq 0 ]]; then "$@"; else sudo "$@"; fi
}

# install_packages PACKAGE...: from Debian or Ubuntu, or for PostgreSQL also from Fedora or Homebrew.
install_packages() {
  echo "Installing $*" >&2
  if command -v apt-get >/dev/null; then
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
  elif command -v dnf >/dev/null; then
    as_root dnf install -y "${@/#postgresql/postgresql-server}"
  elif command -v brew >/dev/null; then
    brew install "$@"
  else
    echo "Install $* and run this again." >&2
    exit 2
  fi
}

# need PROGRAM[:PACKAGE]...: installs the packages of the programs that are missing.
need() {
  local item missing=()
  for item in "$@"; do
    PATH=$PATH:/usr/sbin command -v "${item%%:*}" >/dev/null || missing+=("${item#*:}")
  done
  [[ ${#missing[@]} -eq 0 ]] || install_packages "${missing[@]}"
}

# need_servers PROGRAM[:PACKAGE]...: as `need`, for packages that would start a daemon on every address.
# Debian asks policy-rc.d before it starts one. A server that was installed already is left alone.
need_servers() {
  local item policy=/usr/sbin/policy-rc.d
  for item in "$@"; do
    PATH=$PATH:/usr/sbin command -v "${item%%:*}" >/dev/null && continue
    (
      if command -v apt-get >/dev/null && [[ ! -e $policy ]]; then
        trap 'as_root rm -f "$policy"' EXIT
        printf '#!/bin/sh\nexit 101\n' | as_root install -m 755 /dev/stdin "$policy"
      fi
      install_packages "${item#*:}"
    )
    if [[ -d /run/systemd/system ]]; then as_root systemctl disable --now "${item%%:*}"; fi
  done
}

need_postgresql() {
  compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || need initdb:postgresql
}

# Puts a Python with the packages of tests/interop/requirements.txt first on the path.
use_python() {
  local venv=$target/python requirements=tests/interop/requirements.txt
  if ! cmp -s "$requirements" "$venv/requirements.txt"; then
    python3 -c 'import ensurepip' 2>/dev/null || install_packages python3 python3-venv
    python3 -m venv "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check -r "$requirements"
    cp "$requirements" "$venv/requirements.txt"
  fi
  export PATH=$venv/bin:$PATH PYTHONDONTWRITEBYTECODE=1
}

# Installs the packages of tests/interop/package.json, and says where in NODE_MODULES.
use_node_modules() {
  local folder=$target/npm
  if ! cmp -s tests/interop/package.json "$folder/installed.json"; then
    need npm
    mkdir -p "$folder"
    cp tests/interop/package.json "$folder"
    npm install --prefix "$folder" --silent --no-audit --no-fund --ignore-scripts
    cp tests/interop/package.json "$folder/installed.json"
  fi
  export NODE_MODULES=$folder/node_modules
}
