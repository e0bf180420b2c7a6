"""Where the classifier's rows come from, and how each seed splits and scales them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from torchsnn_rl import randomness
from torchsnn_rl.data.spreadsheet import Sheet, folded, number, read_sheet
from torchsnn_rl.errors import InputError, about
from torchsnn_rl.values import Array

BUNDLED = ("iris", "wine", "xor")
_MARKS = {"point": ".", "comma": ",", None: None}


class Dataset(NamedTuple):
    features: Array
    labels: Array
    """Indices into `classes`."""
    names: list[str]
    classes: list[str]


class Split(NamedTuple):
    training: Array
    held_out: Array
    low: Array
    span: Array
    """Both of the training rows alone."""

    def scaled(self, features: Array) -> Array:
        return ((features - self.low) / self.span).clip(0, 1)


@dataclass(frozen=True)
class Data:
    source: str = "iris"
    """iris, wine, xor or the path of a CSV file."""
    label: str | None = None
    """The column to predict; by default the last."""
    ignore: Sequence[str] = ()
    """Columns that are not features."""
    held_out: float = 0.3
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if not 0 < self.held_out < 1:
            raise InputError(f"held_out must lie between 0 and 1, not {self.held_out}")
        if self.source in BUNDLED and (self.label is not None or self.ignore):
            raise InputError(f"label and ignore are for files, and source is {self.source}")

    @cached_property
    def dataset(self) -> Dataset:
        if self.source == "xor":
            bits = np.tile([[0, 0], [0, 1], [1, 0], [1, 1]], (50, 1))
            return Dataset(bits.astype(float), bits.sum(1) % 2, ["a", "b"], ["0", "1"])
        if self.source in BUNDLED:
            import sklearn.datasets  # slow to import, and only these two need it

            bunch = getattr(sklearn.datasets, f"load_{self.source}")()
            return Dataset(
                bunch.data, bunch.target, bunch.feature_names, bunch.target_names.tolist()
            )
        with about("data.source"):
            sheet = read_sheet(self.source, self.encoding)
        with about(f'"{self.source}"'):
            return self._labelled(sheet)

    def split(self, seed: int) -> Split:
        """Holds out the same share of each class, and keeps at least one row on either side."""
        features, labels, _, classes = self.dataset
        random, held_out = randomness.generator(seed, "split"), np.zeros(len(labels), dtype=bool)
        for label in range(len(classes)):
            rows = random.permutation(np.flatnonzero(labels == label))
            held_out[rows[: np.clip(round(self.held_out * len(rows)), 1, len(rows) - 1)]] = True
        seen = features[~held_out]
        span = np.where(np.ptp(seen, 0) > 0, np.ptp(seen, 0), np.inf)
        return Split(np.flatnonzero(~held_out), np.flatnonzero(held_out), seen.min(0), span)

    def new_rows(self, path: str) -> tuple[list[int], Array]:
        """The row numbers and the features of another file, whose columns are found by name."""
        with about(f'predict "{path}"'):
            sheet = read_sheet(path, self.encoding)
            columns = [sheet.column(name) for name in self.dataset.names]
            return [row.line for row in sheet.rows], sheet.numbers(columns, _MARKS[self.decimal])

    def _labelled(self, sheet: Sheet) -> Dataset:
        ignored = {sheet.column(name) for name in self.ignore}
        columns = [column for column in range(len(sheet.header)) if column not in ignored]
        label = sheet.column(self.label) if self.label is not None else max(columns, default=0)
        if not (columns := [column for column in columns if column != label]):
            raise InputError("there is no column of features beside the label")
        features = sheet.numbers(columns, _MARKS[self.decimal])

        texts = sheet.texts(label)
        spellings: dict[tuple[float, str], Counter[str]] = defaultdict(Counter)
        for text in texts:
            spellings[_class_of(text)][text] += 1
        order = sorted(spellings)
        if len(order) < 2:
            raise InputError(f'column "{sheet.header[label]}" holds only one class')
        for row, text in zip(sheet.rows, texts, strict=True):
            if spellings[_class_of(text)].total() < 2:
                raise InputError(
                    f'row {row.line}, column "{sheet.header[label]}": no other row has the class '
                    f'"{text}", and each needs two; check its spelling, and data.label'
                )
        index = {key: position for position, key in enumerate(order)}
        labels = np.array([index[_class_of(text)] for text in texts])
        classes = [spellings[key].most_common(1)[0][0] for key in order]
        return Dataset(features, labels, [sheet.header[column] for column in columns], classes)


def _class_of(text: str) -> tuple[float, str]:
    """Equal for "Setosa" and "setosa", and for "1" and "1.0"."""
    for decimal in ".,":
        if (value := number(text, decimal)) is not None and value.is_integer():
            return value, ""
    return np.inf, folded(text)
