"""A running QGIS that answers the requests of qgis_probe.py: the system's, or one in a chroot."""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

PROBE = Path(__file__).with_name("qgis_probe.py")
# Names a Debian root that holds QGIS 3.40, as scripts/install_qgis_root makes it.
ROOT_VARIABLE = "QGIS_ROOT"


class Qgis:
    """Call it with a request's fields. It starts once, since that takes longer than most checks."""

    def __init__(self, python="/usr/bin/python3", root=None):
        self._root = root and Path(root)
        command = [python, "-c", PROBE.read_text()]
        if root:
            as_root = [] if os.geteuid() == 0 else ["sudo", "-n"]
            user = f"--userspec={os.getuid()}:{os.getgid()}"
            command = [*as_root, "chroot", user, str(root), "env", "HOME=/tmp", *command]
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
            env=os.environ | {"LC_ALL": "C.UTF-8"},
        )

    def __call__(self, **request):
        return self._ask_in_root(request) if self._root and request else self._ask(request)

    def _ask(self, request):
        print(json.dumps(request, default=str), file=self._process.stdin, flush=True)
        for line in self._process.stdout:
            if line.startswith('{"'):
                answer = json.loads(line)
                assert "traceback" not in answer, answer["traceback"]
                return answer
        self._log.seek(0)
        raise AssertionError(f"QGIS ended:\n{self._log.read()}")

    def _ask_in_root(self, request):
        """Copy the project's folder in, and the pictures out. The copy has another path."""
        project, renders = Path(request["project"]), request.get("renders", [])
        with tempfile.TemporaryDirectory(dir=self._root / "tmp") as scratch:
            outside, inside = Path(scratch), Path("/tmp", Path(scratch).name)
            shutil.copytree(project.parent, outside / project.parent.name, copy_function=_linked)
            moved = [each | {"png": inside / f"{n}.png"} for n, each in enumerate(renders)]
            copy = inside / project.parent.name / project.name
            answer = self._ask(request | {"project": copy, "renders": moved})
            for number, each in enumerate(renders):
                shutil.copyfile(outside / f"{number}.png", each["png"])
        return answer

    def close(self):
        with self._log:
            self._process.communicate()


def _linked(source, target):
    """Images are large and only read, so they are linked where the file system allows."""
    if (
        str(source).endswith(".tif")
        and os.stat(source).st_dev == os.stat(Path(target).parent).st_dev
    ):
        os.link(source, target)
    else:
        shutil.copy2(source, target)
