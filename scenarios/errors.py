"""The error for price and scenario input that cannot be used."""


class PriceDataError(ValueError):
    """Prices cannot be used as given. The message names the file, the place and the cause."""
