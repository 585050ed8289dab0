"""One table's series, which are read again under other options before a message suggests those."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from distpmcmc.data.assembly import assemble
from distpmcmc.data.auxiliary.covariates import Covariates, join, require_columns
from distpmcmc.data.cells.origin import Origin
from distpmcmc.data.doubts import Doubt, Remedy
from distpmcmc.data.options import ReadOptions
from distpmcmc.data.roles.entries import Entries, Extraction
from distpmcmc.data.roles.layouts import extract
from distpmcmc.data.values.suspicions import mend_slip, refuse_named_logs
from distpmcmc.errors import InputError

# The options that roles depend on, beside those that find the table.
_ROLE_OPTIONS = ("se_column", "index_column", "effort_column", "has_several_rows", "blank_rows", "date_order")
_SERIES_TRIED = 50
_MOST_COMBINED = 3


class Source(Origin):
    def __init__(self, source: Any, covariates: Origin | None) -> None:
        super().__init__(source)
        self.covariates = covariates
        self.chosen: set[str | None] = set()  # The names that --series picks, which no remedy may change.

    def extracted(self, options: ReadOptions) -> tuple[Extraction, Covariates | None]:
        def work() -> tuple[Extraction, Covariates | None]:
            require_columns(table, self.covariates, options)
            content = extract(table, options)
            mend_slip(content, options)
            return content, join(content, self.covariates, options)

        table, key = self.table(options), tuple(getattr(options, name) for name in _ROLE_OPTIONS)
        found = self.once(work, table, key)
        refuse_named_logs(found[0].roles.values, options)
        return found

    def explained(self, error: InputError, options: ReadOptions, about: Entries | None = None) -> str:
        """The message, with the remedies under which the table, or one series of it, can be read."""
        offers = list(self._offers(error, options, about, ()))
        if not offers:
            return str(error)
        return f"{error} Give {', '.join(offers[:-1])}{', or ' if offers[:-1] else ''}{offers[-1]}."

    def _offers(
        self, error: InputError, options: ReadOptions, about: Entries | None, given: tuple[Remedy, ...]
    ) -> Iterator[str]:
        """A remedy that meets another fault is offered only together with one for that."""
        settled = {name for remedy in given for name in remedy.options} - {"missing"}
        remedies = error.remedies if isinstance(error, Doubt) and len(given) < _MOST_COMBINED else ()
        if any(settled & remedy.options.keys() for remedy in remedies):
            return
        for remedy in remedies:
            offer = " together with ".join(map(str, (*given, remedy)))
            try:
                changed = self.once(partial(remedy.applied_to, options), offer)
                self._try(changed, about)
                yield offer
            except Doubt as further:
                yield from islice(self._offers(further, changed, about, (*given, remedy)), 1)
            except InputError:
                continue

    def _try(self, options: ReadOptions, about: Entries | None) -> None:
        """Raises the first fault, unless a series can be used: the one in question, or one with its rows."""
        content, covariates = self.extracted(options)
        by_name, entries = content.by_name, content.entries
        if not self.chosen <= by_name.keys():
            raise InputError("a chosen series is gone")
        if about and about.name in by_name:
            entries = [by_name[about.name]]
        elif about:
            rows = set(about.rows.tolist())
            entries = [one for one in entries if one.rows[0] in rows]
        faults = []
        for one in entries[:_SERIES_TRIED]:
            try:
                assemble(one.name or "", one, content, covariates, options)
                return
            except InputError as fault:
                faults.append(fault)
        raise faults[0] if faults else InputError("no series")
