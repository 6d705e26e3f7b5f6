"""Timing backend and analysis for a sine-gated single-photon avalanche diode.

The names in ``__init__.pyi`` are the public interface. They load on first use, so that fitting a file
imports no HDL and talking to a board imports no plotting.
"""


def __getattr__(name: str) -> object:
    """Attach the names when the first is asked for, since even that takes long enough to meet a Ctrl-C."""
    from importlib.metadata import version

    import lazy_loader

    find, listing, names = lazy_loader.attach_stub(__name__, __file__)
    globals().update(__getattr__=find, __dir__=listing, __all__=names, __version__=version("spadtag"))
    return globals()[name] if name in globals() else find(name)


def __dir__() -> list[str]:
    return list(__getattr__("__all__"))  # type: ignore[call-overload, no-any-return]
