"""Where rows are: files, folders, tables with a log, and frames."""
