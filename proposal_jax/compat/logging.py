"""`pp.logging`. This package keeps no log, so the level has no effect."""

from enum import IntEnum

from proposal_jax.compat.facade import module_getattr

loglevel = IntEnum("loglevel", ("trace", "debug", "info", "warn", "err", "critical", "off"), start=0)


def set_loglevel(level: loglevel) -> None:
    """Accepted for old scripts. Warnings go through Python's `warnings` module."""


__getattr__ = module_getattr(globals(), "Python's warnings module")
