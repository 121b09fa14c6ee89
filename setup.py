"""Install the top-level folders inside the one `lampyrid` namespace.

`services/` becomes `lampyrid.services` and so on, which keeps names as common as `tools` out of
site-packages. Setuptools can't discover packages through such a mapping by itself.
"""

from setuptools import find_packages, setup

FOLDERS = {"lampyrid": "lampyrid"} | {
    f"lampyrid.{folder}": folder
    for folder in ("configs", "drivers", "runtime", "services", "systemd", "tools")
}

setup(
    package_dir=FOLDERS,
    packages=[
        name
        for package, folder in FOLDERS.items()
        for name in (package, *(f"{package}.{inner}" for inner in find_packages(folder)))
    ],
    # Everything beside the code is data: scenarios, templates, units and pages.
    package_data={"": ["**/*"]},
    exclude_package_data={"": ["*.pyc", "*.nbi", "*.nbc"]},
)
