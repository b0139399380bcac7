# Sourced by the other scripts. `prepare [EXTRAS]` leaves bidr-geo installed in $venv.
root=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)
venv="$root/.venv"

find_python() {
    for candidate in "${PYTHON:-python3}" python python3.14 python3.13 python3.12 python3.11; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "bidr-geo needs Python 3.11 or later. Install it, or set PYTHON to its path." >&2
    return 1
}

prepare() {
    bin="$venv/bin"
    [ -d "$venv/Scripts" ] && bin="$venv/Scripts"
    stamp="$venv/installed${1:+-$1}"
    # The folder is part of the stamp, because a venv stops working when it is moved.
    wanted="$root $(cksum < "$root/pyproject.toml")"
    [ -f "$stamp" ] && [ "$(cat "$stamp")" = "$wanted" ] && return
    echo "Installing into $venv (once; this takes about a minute)" >&2
    python=$(find_python)
    "$python" -m venv "$venv"
    [ -d "$venv/Scripts" ] && bin="$venv/Scripts"
    (cd "$root" && "$bin/python" -m pip install --quiet --disable-pip-version-check \
        --editable ".${1:+[$1]}") >&2
    echo "$wanted" > "$stamp"
}
