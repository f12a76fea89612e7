"""A copy of the source, for a test that changes it as a developer would."""

import shutil

from tests.harness.site import ROOT


def copy_of_the_source(folder):
    for package in ("tracking", "gateway"):
        shutil.copytree(ROOT / package, folder / package)
    for assets in ("templates", "static"):
        (folder / assets).symlink_to(ROOT / assets)
    return folder
