"""Names for the kinds of value that users pass, which no single class covers."""

from typing import Any, TypeAlias

# A pandas or polars data frame, a dict of columns, or the values of one row.
TableLike: TypeAlias = Any
# A column's name, or one value for each row: weights, groups or fold labels.
PerRow: TypeAlias = Any
# A count, `PerRow` labels, or a scikit-learn splitter.
Folds: TypeAlias = Any
# A class, a level or a group as the user wrote it: text, a number, a date.
Label: TypeAlias = Any
# A scikit-learn classifier, or one with the same methods.
Estimator: TypeAlias = Any
# One matplotlib Axes, or an array of them.
AxesLike: TypeAlias = Any
# What a step of a formula's term gives: a column, a constant, a list or a function.
Operand: TypeAlias = Any
# A value as a file holds it, before the schema has checked it.
Stored: TypeAlias = Any
# A value as the package uses it, whose type the schema knows.
Value: TypeAlias = Any
# A node of a term's syntax tree, or of a formula's. Its attributes depend on its kind.
Syntax: TypeAlias = Any
# An argument as the user gave it, which is about to be checked.
Unchecked: TypeAlias = Any
# A keyword argument of matplotlib, such as a colour or a width.
Style: TypeAlias = Any
# An array, a data frame, a list or a sparse matrix, as scikit-learn takes them.
ArrayInput: TypeAlias = Any
