"""The libraries of the extra `notebook`, which are imported only by the calls that need them."""

from importlib import import_module

from bidr_geo.errors import WARNING_FILTERS, BidrGeoError


class MissingExtraError(BidrGeoError, ImportError):
    """A library of the extra is not installed."""


def require(call: str, *modules: str) -> None:
    """Import these modules, or say what to install for `call` to work."""
    for module in modules:
        try:
            with WARNING_FILTERS:
                import_module(module)
        except ImportError as error:
            raise MissingExtraError(
                f"{call} needs {module}, which cannot be imported. Install the extra with: "
                'pip install "bidr-geo[notebook]"'
            ) from error
