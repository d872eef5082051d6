"""The sums of `Cascade.reduce` over one piece."""

from typing import Any

from proposal_jax.records.reductions import totals_of_rows


class Summer:
    def __init__(self, reductions: Any) -> None:
        self._reductions = reductions

    def __call__(self, piece: Any) -> Any:
        return totals_of_rows(self._reductions, piece)
