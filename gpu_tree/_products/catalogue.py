"""The products that are written as clauses, by their `option_type`."""

import dataclasses
import functools
import typing
from typing import Any

from gpu_tree._products.autocallable import Autocallable
from gpu_tree._products.convertible import Convertible
from gpu_tree._products.employee_call import EmployeeCall

PRODUCTS: dict[str, Any] = {"convertible": Convertible, "autocallable": Autocallable, "employee_call": EmployeeCall}
# These fields are the columns that options have too.
USUAL_FIELDS = ("maturity", "strike")


@functools.cache
def kinds_of(product: Any) -> dict[str, str]:
    """Each of its own columns, and how that is read."""
    hints = typing.get_type_hints(product, include_extras=True)
    own = {name: hint for name, hint in hints.items() if name not in USUAL_FIELDS}
    return {
        name: (hint if hasattr(hint, "__metadata__") else hint.__args__[0]).__metadata__[0]
        for name, hint in own.items()
    }


def required_by(product: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(product) if field.default is dataclasses.MISSING]


def product_columns(*kinds: str) -> frozenset[str]:
    """Of any product: those that are read in one of these ways, or else all."""
    return _columns(tuple(PRODUCTS.values()), kinds)


@functools.cache
def _columns(products: tuple[Any, ...], kinds: tuple[str, ...]) -> frozenset[str]:
    return frozenset(
        name for product in products for name, kind in kinds_of(product).items() if kind in kinds or not kinds
    )
