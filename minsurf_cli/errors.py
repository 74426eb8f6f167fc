"""Errors whose message is meant for the user: it names the thing, the cause and the fix."""


class MinsurfError(ValueError):
    """Base of every error that is shown without a traceback."""


class SettingError(MinsurfError):
    """Wrong usage or config, found before any work."""


class InputError(MinsurfError):
    """One image, mask or table cannot be used."""


class Doubt(str):
    """A note which says that a result may be wrong. `restore()` also raises it as a warning."""


class Cancelled(Exception):
    """Work stopped because its caller asked it to."""
