"""The emulated roadside cabinet: the reference card and head on real sockets, over a `Road`."""

from simulator.cabinet.cabinet import Cabinet

__all__ = ["Cabinet"]
