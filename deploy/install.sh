#!/bin/sh
# Installs the roadside service on a Debian-like system. It starts nothing and lights nothing.
set -eu

usage() {
    cat <<'TEXT'
Usage: install.sh [--offline BUNDLE] [--prefix FOLDER]
       install.sh --bundle BUNDLE

  --bundle BUNDLE   Install nothing. Fill this folder with all that an offline install needs,
                    this script included. Do it on the cabinet's kind of processor and Python.
  --offline BUNDLE  Install from that folder, with no network. A bundle's own copy of this
                    script does so unasked.
  --prefix FOLDER   Put everything under this folder, and leave users and systemd alone.

PYTHON names the interpreter, which must be 3.11 or later. By default it is /usr/bin/python3.
TEXT
}

fail() {
    echo "install.sh: $2" >&2
    exit "$1"
}

here=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-/usr/bin/python3}
prefix='' bundle='' offline='' unfinished=''
if [ -d "$here/wheels" ]; then offline=$here; fi

while [ $# -gt 0 ]; do
    case $1 in
    --help | -h) usage && exit 0 ;;
    --bundle | --offline | --prefix) [ -n "${2:-}" ] || fail 2 "$1 needs a folder." ;;
    *) fail 2 "$1 is not an option. See --help." ;;
    esac
    case $1 in
    --bundle) bundle=$(realpath -m -- "$2") ;;
    --offline) offline=$(realpath -m -- "$2") ;;
    --prefix) prefix=$(realpath -m -- "$2") ;;
    esac
    shift 2
done

check_arguments() {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail 1 "$python is not Python 3.11 or later. Install one, and name it in PYTHON."
    "$python" -c 'import ensurepip' 2>/dev/null ||
        fail 1 "$python cannot make a virtual environment. Run: apt-get install python3-venv"
    case $prefix in
    *[!A-Za-z0-9_./-]*) fail 2 "--prefix goes into a unit file: use letters, digits and _./- only." ;;
    esac
    [ -z "$bundle" ] || [ -z "$offline" ] || fail 2 "a bundle is made from the source, and online."
    [ -z "$offline" ] || [ -d "$offline/wheels" ] ||
        fail 2 "$offline is not a bundle. Make one with --bundle."
    [ -n "$prefix$bundle" ] || [ "$(id -u)" = 0 ] || fail 1 "run it as root, or use --prefix."
}

pip_in() {
    environment=$1
    shift
    "$environment/bin/python" -m pip --quiet --disable-pip-version-check "$@"
}

# The project's own wheel is taken without its dependencies, most of which serve the simulator.
gather_wheels() {
    pip_in "$1" wheel --wheel-dir "$2" --constraint "$here/../constraints.txt" \
        --requirement "$here/roadside-requirements.txt"
    pip_in "$1" wheel --wheel-dir "$2" --no-deps "$here/.."
}

make_bundle() {
    [ ! -e "$bundle/wheels" ] || fail 2 "$bundle already holds a bundle. Name a new folder."
    unfinished=$(mktemp -d)
    "$python" -m venv "$unfinished"
    gather_wheels "$unfinished" "$unfinished/wheels"
    mkdir -p "$bundle"
    mv "$unfinished/wheels" "$bundle/"
    cp "$here/install.sh" "$here/rampmeter.service" "$bundle/"
    echo "Copy $bundle to the cabinet, and there run its install.sh as root."
}

# Each release has a folder of its own, so one that fails to install leaves the last one in use.
install_release() {
    mkdir -p "$home/releases"
    unfinished=$(mktemp -d "$home/releases/$(date -u +%Y%m%dT%H%M%SZ)-XXXX")
    chmod 755 "$unfinished"
    "$python" -m venv "$unfinished"
    [ -n "$offline" ] || gather_wheels "$unfinished" "$unfinished/wheels"
    pip_in "$unfinished" install --no-index --no-deps "${offline:-$unfinished}"/wheels/*.whl
    rm -rf "$unfinished/wheels"
    "$unfinished/bin/rampmeter" run --help >/dev/null
    if [ -e "$settings/site.toml" ]; then
        "$unfinished/bin/rampmeter" check "$settings/site.toml" >/dev/null ||
            fail 1 "the new release refuses the site file, so nothing was changed."
    fi
    ln -sfn "$unfinished" "$home/next"
    unfinished=''
    mv -T "$home/next" "$home/current"
}

install_files() {
    mkdir -p "$settings" "$prefix/usr/local/bin" "$prefix/etc/systemd/system"
    ln -sfn "$home/current/bin/rampmeter" "$prefix/usr/local/bin/rampmeter"
    sed -e "s|/opt/rampmeter|$home|g" -e "s|/etc/rampmeter|$settings|g" \
        "$here/rampmeter.service" >"$prefix/etc/systemd/system/rampmeter.service"
}

register_with_system() {
    getent passwd rampmeter >/dev/null || useradd --system --user-group --no-create-home \
        --home-dir /var/lib/rampmeter --shell /usr/sbin/nologin rampmeter
    # Files made here take the service's group, and nobody else can reach them.
    chown root:rampmeter "$settings"
    chmod 2750 "$settings"
    if [ -d /run/systemd/system ]; then systemctl daemon-reload; fi
}

trap '[ -z "$unfinished" ] || rm -rf "$unfinished"' EXIT
trap 'exit 1' HUP INT TERM
umask 022
home=$prefix/opt/rampmeter
settings=$prefix/etc/rampmeter

check_arguments
if [ -n "$bundle" ]; then
    make_bundle
    exit 0
fi
install_release
install_files
[ -n "$prefix" ] || register_with_system

echo "Installed $("$home/current/bin/rampmeter" --version) in $home."
if [ -e "$settings/site.toml" ]; then
    echo "A running meter keeps the old release until: systemctl restart rampmeter"
else
    echo "Write $settings/site.toml (rampmeter init), try it (rampmeter check --probe), and then:"
    echo "    systemctl enable --now rampmeter"
fi
