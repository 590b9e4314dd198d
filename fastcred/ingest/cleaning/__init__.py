"""From text to clean columns: headers, totals rows, numbers, dates and periods, and the account of rows."""
