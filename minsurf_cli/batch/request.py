"""The request: all that decides a task's result, but for the contents of its files.

The ledger keeps it beside each output, and `--resume` keeps an output only while the request is
the same. So it names every setting, defaults too, and the revision of each rule that chose a value.
"""

from pathlib import Path
from typing import Any, NotRequired, TypedDict

from minsurf_cli.batch.task import Task
from minsurf_cli.settings.config import spell
from minsurf_cli.settings.schema import SETTINGS

# By setting, the revision of the rule that resolves its `auto` or interprets its file; 0 if absent.
# Raise one when a release changes what the rule gives, and `--resume` redoes the work that used it.
RULE_REVISIONS = {"lambda": 1, "accuracy": 1, "mask": 1}

# What a setting was in a request that leaves it out, as those of version 0.1.0 do with defaults.
# One that is not listed stood at its default: add it here before that default changes.
_FIRST_DEFAULTS = {
    **dict.fromkeys(("lambda", "alpha", "sigma", "color", "data_range", "stop"), "auto"),
    **dict.fromkeys(("accuracy", "max_iter", "dt", "format", "dtype", "backend"), "auto"),
    **{"method": "pdm", "blur": "none", "boundary": "free", "mask": "none"},
    **{"tol": 1e-5, "seed": 0, "stretch": False, "ssim_range": 255},
    **{"noise": "gaussian", "outliers": "keep", "prior": "surface", "best": False, "volume": False},
}


class Request(TypedDict):
    command: str
    image: str
    run: str
    settings: dict[str, Any]  # a file appears by its name alone, so that a folder can be moved
    rules: NotRequired[dict[str, int]]


def request_of(task: Task) -> Request:
    settings, rules, asked = {}, {}, task.settings.with_defaults()
    for name, setting in SETTINGS.items():
        if setting.per_run and task.command in setting.commands:
            value = getattr(asked, setting.attribute)
            is_file = isinstance(value, Path)
            settings[name] = spell(name, value, brief=True)
            if name in RULE_REVISIONS and (is_file or "auto" in str(settings[name])):
                rules[name] = RULE_REVISIONS[name]
    # The default accuracy is a constant, unless the noise is faint and α is given.
    sigma = asked.sigma
    if asked.alpha is None or not sigma or (isinstance(sigma, float) and sigma >= 10):
        rules.pop("accuracy", None)
    return Request(
        command=task.command, image=task.image, run=task.run, settings=settings, rules=rules
    )


def is_same_request(recorded: Request, task: Task) -> bool:
    """Whether `task` asks for what an earlier run, perhaps of an earlier release, recorded."""
    current = request_of(task)
    omitted = {
        name: _FIRST_DEFAULTS.get(name, spell(name, SETTINGS[name].default))
        for name in current["settings"]
    }
    return current == {"rules": {}, **recorded, "settings": omitted | recorded["settings"]}
