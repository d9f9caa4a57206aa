"""The lab that `bench init` writes. Each `.template` file here is one of its files."""

from pathlib import Path

from bench.errors import InputError
from bench.rig.tables import json_schema


def write_lab(folder: Path) -> list[Path]:
    templates = sorted(Path(__file__).parent.glob("*.template"))
    files = {folder / each.stem: each.read_text(encoding="utf-8") for each in templates}
    files[folder / "rig.schema.json"] = json_schema()
    for file in files:
        if file.exists():
            raise InputError(f"{file} exists already, so nothing was written")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file, text in files.items():
            file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from error
    return list(files)
