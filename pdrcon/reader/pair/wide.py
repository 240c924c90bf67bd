"""Pairing the columns of one table that has a row for each subject."""

import numpy as np

from pdrcon.base.arrays import Table
from pdrcon.base.errors import warn
from pdrcon.base.labels import labels_of
from pdrcon.reader import columns, frames
from pdrcon.reader.clean import covariates, doubts
from pdrcon.reader.names.twins import are_serial, looks_paired, readings
from pdrcon.reader.options import Options
from pdrcon.reader.pair import pairing, question
from pdrcon.reader.pair.pairing import Pairing
from pdrcon.reader.shape import keys


def paired(table: Table, options: Options) -> tuple[Table, Pairing, Table | None]:
    """Return the variables, their pairing and the covariates."""
    is_text = table.index.name == "line"
    table = keys.labelled_rows(columns.without(table, options.exclude), options)
    table, adjusters = frames.with_missing_at(table, options.na_values), None
    if options.covariates:
        table, adjusters = covariates.set_apart(table, options.covariates)
    given = columns.only(table, options.include)
    table = _without_remarks(given, options)
    names = labels_of(table)
    # In memory, columns that are only numbered stand where the user put them.
    has_names = names is not None and (options.is_file or not are_serial(names))
    is_open = options.pairing is None and (is_text or has_names)
    if is_open and options.n_sides != 1:
        question.ask_unless_clear(given, options)
    if names is None or isinstance(options.pairing, str) or not readings(names, True):
        table = frames.numeric(table)  # Text is a likelier fault than an odd number of columns.
    twins = pairing.pair(names, table.shape[1], options, table)
    if is_open and (guess := twins.guess()):
        warn(guess)
    if table.shape[1] < given.shape[1]:
        labels = given.iloc[:, frames.text_columns(given)]
        sides = twins.sides.split(np.array(twins.order))
        doubts.left_out([(labels, table.iloc[:, own]) for own in sides])
    return table, twins, adjusters


def _without_remarks(table: Table, options: Options) -> Table:
    """Leave out the columns of text, if the others pair up without them."""
    names, text = labels_of(table), frames.text_columns(table)
    if not text or names is None:
        return table
    if options.drop_unpaired or options.keep_unpaired:
        return frames.without_text(table, text)
    numbers = [name for k, name in enumerate(names) if k not in text]
    patterns = [
        x
        for x in readings(numbers, True, options.n_sides)
        if x.known or x.numbered or options.n_sides > 2
    ]
    is_whole = any(x.filled == len(numbers) for x in patterns)
    twins = looks_paired(names)
    has_twin = twins is not None and any(k in text for pair in twins.pairs for k in pair)
    is_stated = options.pairing is not None and twins is not None
    return frames.without_text(table, text) if (is_whole or is_stated) and not has_twin else table
