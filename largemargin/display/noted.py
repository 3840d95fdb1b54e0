"""A DataFrame that prints its notes beneath it."""

import pandas as pd

from largemargin.display.summary import Notes


class NotedFrame(pd.DataFrame):
    """The notes are in ``attrs["notes"]``. What is made from it is a plain frame."""

    def __repr__(self) -> str:
        notes = Notes(self.attrs.get("notes", [])).text()
        return "\n\n".join(filter(None, [super().__repr__(), notes]))

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + Notes(self.attrs.get("notes", [])).html()


def noted(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    table = NotedFrame(table)
    table.attrs["notes"] = notes
    return table
