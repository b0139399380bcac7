# Sourced by the other scripts. `prepare [EXTRAS]` leaves bidr-geo installed in $venv.
root=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)
venv="$root/.venv"

is_recent() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
}

find_python() {
    if [ -n "${PYTHON:-}" ]; then set -- "$PYTHON"; else
        set -- python3 python python3.14 python3.13 python3.12 python3.11
    fi
    for candidate; do
        is_recent "$candidate" && echo "$candidate" && return
    done
    echo "bidr-geo needs Python 3.11 or later${PYTHON:+, which $PYTHON is not}." \
        "Install it, or set PYTHON to its path." >&2
    return 1
}

find_bin() {
    if [ -d "$venv/Scripts" ]; then bin="$venv/Scripts"; else bin="$venv/bin"; fi
}

# Whether the environment's Python runs, and is the one that PYTHON names, if that is set.
is_usable() {
    identity='import os, sys; print(sys.version, os.path.realpath(sys.base_prefix))'
    is_recent "$bin/python" && {
        [ -z "${PYTHON:-}" ] || [ "$("$bin/python" -c "$identity")" = "$("$PYTHON" -c "$identity")" ]
    }
}

# From wheels alone: without one, pip would spend minutes failing to compile GDAL's bindings.
install_package() {
    (cd "$root" && "$bin/python" -m pip install --quiet --disable-pip-version-check \
        --only-binary :all: --editable ".${1:+[$1]}") >&2 &&
        # An install that was killed can leave packages that pip takes for whole.
        "$bin/python" -I -c 'import bidr_geo.commands.plot, bidr_geo.cli.main'
}

# Make the environment anew. The old one may be the user's own, so it is set aside and not deleted.
start_again() {
    old=
    if [ -e "$venv/pyvenv.cfg" ] || [ -e "$bin" ]; then
        old="$venv.old" number=1
        while [ -e "$old" ]; do number=$((number + 1)) old="$venv.old$number"; done
        echo "$venv cannot be used as it is, so it is being made again" >&2
        mv "$venv" "$old" || return 1
    fi
    if "$python" -m venv "$venv" >&2 && find_bin && install_package "$1"; then
        [ -z "$old" ] || echo "The old one is now $old. Delete it when you like." >&2
    else
        if [ -n "$old" ]; then rm -rf "$venv" && mv "$old" "$venv"; fi
        return 1
    fi
}

explain_failure() {
    cat >&2 <<END

bidr-geo could not be installed with $("$python" --version). The lines above say why.
- If a server could not be reached, check your connection or proxy, and run this again.
- If venv or ensurepip is missing, install it: on Debian and Ubuntu it is python3-venv.
- If no matching distribution was found, this Python or system has no ready-made packages. Name
  another Python, as in PYTHON=python3.13 $0, or see docs/installing.md for the way through conda.
END
}

prepare() {
    find_bin
    stamp="$venv/installed${1:+-$1}"
    # The folder is part of the stamp, because a venv stops working when it is moved.
    wanted="$root $(cksum < "$root/pyproject.toml")"
    if [ -f "$stamp" ] && [ "$(cat "$stamp")" = "$wanted" ] && is_usable &&
        "$bin/python" -I -c 'import bidr_geo' 2>/dev/null; then
        return
    fi
    python=$(find_python)
    echo "Installing into $venv (once; this takes about a minute)" >&2
    if ! { is_usable && install_package "${1:-}" 2>/dev/null; } && ! start_again "${1:-}"; then
        explain_failure
        return 1
    fi
    echo "$wanted" > "$stamp"
}
