"""For each service and block: how available it was, what it delivered, and why time was lost.

`ledgers` reads the lines, or `rows` makes them from older records. `sold` finds the blocks, and
`count` fills them in. `tables` and `page` show the result.
"""

from bessd.analysis.statement.count import read_statement
from bessd.analysis.statement.model import Statement

__all__ = ["Statement", "read_statement"]
