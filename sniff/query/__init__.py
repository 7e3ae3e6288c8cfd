"""The filter language, which docs/filters.md describes. A filter becomes calls of Arrow kernels.

syntax      parses the text with grammar.lark
compiler    checks the tree, and turns it into a function of a batch, from
  names       what each word stands for
  operands    values a row: fields, their slices and functions of them
  arithmetic  sums and masks
  literals    constants, read in the type of what they are compared with
  relations   comparisons that are exact whatever the types
assist      completes a filter, and writes one for a value
"""

from sniff.query.assist import complete, equals
from sniff.query.compiler import Filter
from sniff.query.errors import FilterError

__all__ = ["Filter", "FilterError", "complete", "equals"]
