"""One adapter per peer. Each takes a file and returns an Arrow table with the columns of ours."""
