"""Open the chapters in JupyterLab. Arguments are passed on to it."""

import json
import sys
from pathlib import Path

BOOK = Path(__file__).resolve().parents[1]

SETTINGS = {
    "@jupyterlab/docmanager-extension:plugin": {
        "defaultViewers": {"markdown": "Jupytext Notebook", "myst": "Jupytext Notebook"}
    },
    "@jupyterlab/apputils-extension:notification": {"fetchNews": "false"},
}


def write_settings(folder: Path) -> None:
    """Make a double click open a chapter as a notebook. A user's own settings still win."""
    path = folder / "overrides.d" / "sphereflow.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(SETTINGS, indent=2), encoding="utf-8")


def main() -> None:
    from jupyterlab.commands import get_app_dir
    from jupyterlab.labapp import LabApp

    write_settings(Path(get_app_dir()) / "settings")
    if sys.argv[1:] == ["--settings-only"]:  # Binder starts JupyterLab itself
        return
    start = [f"--ServerApp.root_dir={BOOK}", "--LabApp.default_url=/lab/tree/welcome.md"]
    LabApp.launch_instance(start + sys.argv[1:])


if __name__ == "__main__":
    main()
