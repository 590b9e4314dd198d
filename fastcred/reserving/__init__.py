"""Claims triangles: read the rows, fix the calendar, lay out the cells, and project them by each method."""
