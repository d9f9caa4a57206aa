"""Turning a journal into the sealed files: at the end of a run, or on `bench recover`."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.errors import BenchError, InputError
from bench.report.html import html_report
from bench.report.junit import junit_report
from bench.store import records
from bench.store.folder import JOURNAL, JUNIT, REPORT, SUMMARY, TRACES, owning
from bench.store.journal import JournalReader
from bench.store.stored_run import StoredRun, open_run
from bench.store.summary import Summary
from bench.store.traces_file import TracesWriter


def _replay(journal: JournalReader, traces: Path, changes: Mapping[str, Any]) -> dict[str, Any]:
    summary, writer = Summary(), TracesWriter(traces)
    try:
        for kind, payload in journal:
            if kind == records.SAMPLES:
                group, count, start, interval = records.BLOCK.unpack_from(payload)
                writer.add(group, payload)
                summary.reach(start + (count - 1) * interval if interval >= 0 else 0.0)
            else:
                entry = json.loads(payload)
                summary.add(entry)
                if entry["type"] == "group":
                    writer.declare(entry)
        content = {**summary.content, **changes}
        simulated = content["simulated"]
        counts = writer.finish(**({} if simulated is None else {"simulated": int(simulated)}))
    except BaseException:
        with suppress(Exception):
            writer.close()
        raise
    for name, channel in content["channels"].items():
        channel["n"] = counts[f"channels/{name}/values"]
    if journal.damaged:
        content["verdict"] = "error"
        content["reason"] = f"{journal.damaged} bytes of the journal were damaged and left out"
    return content


def seal(folder: Path, changes: Mapping[str, Any] | None = None) -> StoredRun:
    """Each file is written under another name and synced. `run.json` gets its name last, and only
    then does the journal go, so a crash at any point leaves a folder that can be recovered."""
    journal = JournalReader(folder / JOURNAL)
    drafts = {name: folder / f"{name}.part" for name in (TRACES, REPORT, JUNIT, SUMMARY)}
    try:
        content = _replay(journal, drafts[TRACES], changes or {})
        drafts[REPORT].write_bytes(html_report(StoredRun(folder, content, drafts[TRACES])))
        texts = {JUNIT: junit_report(content), SUMMARY: json.dumps(content, indent=1)}
        for each in content["attachments"]:
            drafts = {each["name"]: folder / f"{each['name']}.part", **drafts}
            texts[each["name"]] = each["text"]
        for name, text in texts.items():
            drafts[name].write_text(text, encoding="utf-8", errors="replace")
        for draft in drafts.values():
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        for name, draft in drafts.items():
            draft.replace(folder / name)
        _sync_names(folder)
    except (OSError, RuntimeError) as error:  # h5py raises either
        raise BenchError(
            f"the run could not be sealed ({error}). Its journal is kept: "
            f"make room, then run `bench recover {folder}`"
        ) from error
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
    if not journal.damaged:
        journal.path.unlink()
    return StoredRun(folder, content)


def _sync_names(folder: Path) -> None:
    with suppress(OSError):  # Windows cannot open a folder, and needs no such step
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def recover(folder: Path) -> StoredRun:
    """Seal what an interrupted run left behind. A sealed run is left as it is."""
    if (folder / SUMMARY).is_file():
        return open_run(folder)
    if not (folder / JOURNAL).is_file():
        raise InputError(f"{folder} is not a run folder: it has no {JOURNAL} and no {SUMMARY}")
    with owning(folder):
        return seal(folder, {"recovered": True})
