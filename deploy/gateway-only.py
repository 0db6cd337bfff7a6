"""For build-kit.sh: prints what the wheels in a folder require on the gateway, but not on this machine.

`pip download --python-version` picks wheels for the gateway, yet judges a requirement's condition by its own Python.
Usage: gateway-only.py FOLDER PYTHON_VERSION ARCH
"""

import sys
from importlib.metadata import distributions
from pathlib import Path

folder, version, arch = sys.argv[1:]
wheels = sorted(map(str, Path(folder).glob("*.whl")))
sys.path += [wheel for wheel in wheels if Path(wheel).name.startswith("packaging-")]

from packaging.requirements import Requirement  # noqa: E402

parts = [*version.split("."), "0"]
gateway = {"python_version": ".".join(parts[:2]), "python_full_version": ".".join(parts[:3]), "platform_machine": arch}
for library in distributions(path=wheels):
    for requirement in map(Requirement, library.requires or ()):
        condition, requirement.marker = requirement.marker, None
        if condition and condition.evaluate(gateway | {"extra": ""}) and not condition.evaluate({"extra": ""}):
            print(requirement)
