"""One JSON file for each section and subject, so that runs at different times add up to one report."""

import json
from pathlib import Path
from typing import Any, NamedTuple

Figures = dict[str, Any]
Saved = dict[str, dict[str, Figures]]  # by section, then subject


class Job(NamedTuple):
    """What a measuring process is told."""

    repeats: int
    days: int
    highs_seconds: int
    folder: str
    clean: str = ""  # this and the next are the Python of that environment
    emhass: str = ""
    revision: str = ""

    def as_text(self) -> str:
        return json.dumps(self)


def save(folder: Path, section: str, subject: str, figures: Figures) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    draft = folder / f"{section}.{subject}.new"
    draft.write_text(json.dumps(figures, indent=1))
    draft.replace(draft.with_suffix(".json"))


def forget(folder: Path, section: str, subject: str) -> None:
    """So that an old figure never stands in for a measurement that failed."""
    (folder / f"{section}.{subject}.json").unlink(missing_ok=True)


def load(folder: Path) -> Saved:
    saved: Saved = {}
    for path in sorted(folder.glob("*.*.json")):
        section, _, subject = path.stem.partition(".")
        saved.setdefault(section, {})[subject] = json.loads(path.read_text())
    return saved
