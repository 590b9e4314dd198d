"""From rows of claims to triangles: the calendar, records, cells and volumes."""
