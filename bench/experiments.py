"""What a figure or table is written against, under the names that the docs give."""

from bench.context import Context, Unavailable
from bench.figures.registry import Item, discover, item

__all__ = ["Context", "Item", "Unavailable", "discover", "item"]
