"""Install the committed tree from its wheel and from a git URL, and use it far from the checkout.

The new environments borrow this one's libraries, which spares downloading TensorFlow again, but not its linksim.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_SMALL = ["--set", "sweep.snr_db=[10]", "--set", "stop.frames=1500", "--workers", "2"]
_UNGUARDED_SCRIPT = """
import sys
import linksim

assert linksim.__file__.startswith(sys.prefix), linksim.__file__
print("started")
print(linksim.run(linksim.load("own-channel-file", {"sweep.snr_db": [6], "stop.frames": 1500}), workers=2).users)
"""


def call(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, check=False, **options)
    if done.returncode:
        sys.exit(f"FAILED: {command}\n{done.stdout}{done.stderr}")
    return done.stdout


def install(folder, source):
    """Returns the environment's folder of programs."""
    venv.create(folder)
    packages = next(folder.glob("lib/python*/site-packages"))
    call(sys.executable, "-m", "pip", "--python", folder / "bin/python", "install", "--no-deps", source)
    # A folder named in a .pth file joins the path, but its own .pth files (the editable linksim) are not read.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "bin"


def without_privileges():
    """A prefix for commands: root would write to a read-only folder all the same."""
    return ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if os.geteuid() == 0 else []


def use(programs, work, prefix=(), **environment):
    work.mkdir()
    (work / "script.py").write_text(_UNGUARDED_SCRIPT)
    inherited = {name: value for name, value in os.environ.items() if "CACHE" not in name and name != "PYTHONPATH"}
    options = {"cwd": work, "env": inherited | {name: str(value) for name, value in environment.items()}}
    call(*prefix, programs / "linksim", "run", "downlink-446", *_SMALL, **options)
    if call(*prefix, programs / "python", "script.py", **options).count("started") != 1:
        sys.exit("FAILED: the script ran again in a worker")
    return (work / "results/downlink-446/users.csv").read_bytes()


def main():
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        call("git", "clone", "--quiet", ROOT, scratch / "clone")
        call(sys.executable, "-m", "build", "--outdir", scratch, scratch / "clone")  # the wheel is built from the sdist
        shutil.rmtree(scratch / "clone")

        programs = install(scratch / "git", f"git+{ROOT.as_uri()}")
        expected = use(programs, scratch / "a folder with é", LINKSIM_CACHE=scratch / "cache")
        print("From a git URL: a bundled scenario runs by name, and so does a script without a guard", flush=True)

        programs, home = install(scratch / "wheel", next(scratch.glob("*.whl"))), scratch / "home"
        home.mkdir()
        call("chmod", "-R", "a-w", scratch / "wheel", home)
        try:
            call(*without_privileges(), "test", "!", "-w", home)
            if use(programs, scratch / "read-only", without_privileges(), HOME=home) != expected:
                sys.exit("FAILED: the two installs give different tables")
        finally:
            call("chmod", "-R", "u+w", scratch / "wheel", home)
        print("From the wheel, with the install and the home folder read-only: the same, with the same table")


if __name__ == "__main__":
    main()
