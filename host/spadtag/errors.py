"""The exceptions that spadtag raises on purpose. Each message gives a cause and a remedy."""


class SpadtagError(Exception):
    """Base of every error that a user can mend."""


class InputError(SpadtagError, ValueError):
    """A file, option or argument cannot be used as given."""


class DeviceError(SpadtagError):
    """A board is missing, does not answer, or cannot do what was asked."""


class SpadtagWarning(UserWarning):
    """Something that was done as asked, but is probably not what was meant."""
