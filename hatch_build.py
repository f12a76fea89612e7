"""The build hook, which compiles translations, fetches the vector map renderer, and adds the pages to the wheel."""

import shutil
import subprocess
from pathlib import Path
from typing import Any

from babel.messages.mofile import write_mo
from babel.messages.pofile import read_po
from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class AssetsHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        for source in root.glob("tracking/locale/*/LC_MESSAGES/*.po"):
            with source.open("rb") as text, source.with_suffix(".mo").open("wb") as compiled:
                write_mo(compiled, read_po(text))
        build_data["artifacts"].append("*.mo")
        self.fetch_renderer(root)
        if version != "editable":
            build_data["force_include"] |= {"templates": "tracking/templates", "static": "tracking/static"}

    def fetch_renderer(self, root: Path) -> None:
        """Copies the vector map renderer from npm into the static files.

        Only vector PMTiles need the renderer, so a build without npm goes on, and the map page says what to do.
        """
        package = root / "node_modules/protomaps-leaflet"
        vendor = root / "static/tracking/vendor"
        if not package.exists() and (npm := shutil.which("npm")):
            command = [npm, "ci", "--omit=dev", "--ignore-scripts", "--no-audit", "--no-fund", "--fetch-retries=0"]
            subprocess.run(command, cwd=root, check=False, capture_output=True)
        if package.exists():
            vendor.mkdir(exist_ok=True)
            shutil.copy(package / "dist/protomaps-leaflet.js", vendor)
            shutil.copy(package / "LICENSE", vendor / "protomaps-leaflet.LICENSE")
        elif not (vendor / "protomaps-leaflet.js").exists():
            self.app.display_warning("protomaps-leaflet was not installed (it needs npm): no vector PMTiles")
