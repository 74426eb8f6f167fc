"""Which finished work still stands."""

from minsurf_cli.batch.fingerprint import digest, fingerprint
from minsurf_cli.batch.store.destination import Destination
from minsurf_cli.batch.store.ledger import Entry
from minsurf_cli.batch.task import Task


def standing_entry(task: Task, destination: Destination) -> Entry | None:
    """The record of `task`, if its settings, its sources and its output are all unchanged."""
    entries = destination.ledger.entries(task.output)
    for entry in entries:
        current = _refreshed(entry, task, destination)
        if current:
            if current != entries[0]:
                destination.ledger.record(current)
            return current
    return None


def _refreshed(entry: Entry, task: Task, destination: Destination) -> Entry | None:
    """`entry`, with its sources where they are now: they may have been moved or touched."""
    earlier = entry.get("sources", {})
    if entry.get("request") != task.request() or earlier.keys() != task.sources.keys():
        return None
    if task.history and entry.get("history") is None:
        return None
    try:
        sources = {role: fingerprint(path, earlier[role]) for role, path in task.sources.items()}
        same = all(sources[role]["sha256"] == earlier[role]["sha256"] for role in sources)
        if same and digest(destination.folder / task.output) == entry["sha256"]:
            return {**entry, "sources": sources}
    except OSError:
        pass
    return None
