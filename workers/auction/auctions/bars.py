"""Bars on a winner that fails to settle (3.3). The bonds of one call count as one auction."""

from typing import Literal, Self

from pydantic import BaseModel


class Bar(BaseModel):
    failed_in: list[str] = []
    to_miss: int = 0
    missed: list[str] = []
    indefinite: bool = False
    lifted: bool = False

    def after_failure(self, call: str, auctions: int) -> Self:
        if call in self.failed_in:
            return self
        return type(self)(failed_in=[*self.failed_in, call], to_miss=auctions, indefinite=bool(self.failed_in))

    def after_cut_off(self, call: str) -> Self:
        """An auction counts whether or not the entity tried to bid in it."""
        counts = self.status == "barred" and call not in (*self.missed, *self.failed_in)
        return self.model_copy(update={"missed": [*self.missed, call]}) if counts else self

    def excludes_from(self, call: str) -> bool:
        return not self.lifted and (self.indefinite or call in self.missed)

    @property
    def status(self) -> Literal["barred", "indefinite", "served", "lifted"]:
        if self.lifted or self.indefinite:
            return "lifted" if self.lifted else "indefinite"
        return "barred" if len(self.missed) < self.to_miss else "served"
