# Sourced by the install scripts.

apt_get() {
    if ! command -v apt-get >/dev/null; then
        echo "This is not Debian or Ubuntu, so install by hand what \`apt-get $*\` would." >&2
        exit 1
    fi
    if [ "$(id -u)" = 0 ]; then as_root=env; else as_root=sudo; fi
    $as_root DEBIAN_FRONTEND=noninteractive apt-get -qq -y --no-install-recommends "$@"
}

# Installs these packages, unless they are all there.
need() {
    [ "$(dpkg-query -W -f '${db:Status-Status}\n' "$@" 2>/dev/null | grep -cx installed)" = $# ] && return
    apt_get update
    apt_get install "$@"
}
