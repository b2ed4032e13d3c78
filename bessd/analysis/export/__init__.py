"""The records as an operator's file: `nordic` for the Nordic FCR log, `table` for any columns."""
