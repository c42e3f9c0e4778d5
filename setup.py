"""The library and the command line, with no ROS. CMakeLists.txt builds the ROS package."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

manifest = ElementTree.parse(Path(__file__).with_name("package.xml"))

setup(
    name="marine_align",
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=[*find_packages(include=["marine_align*"]), "marine_align.definitions"],
    package_dir={"marine_align.definitions": "msg"},
    package_data={"marine_align": ["py.typed"], "marine_align.definitions": ["*.msg"]},
    install_requires=Path(__file__)
    .with_name("requirements")
    .joinpath("library.txt")
    .read_text()
    .split(),
    extras_require={"autopilot": ["pymavlink>=2.4.40", "pyulog>=1.0"]},
    entry_points={"console_scripts": ["marine-align = marine_align.cli:main"]},
)
