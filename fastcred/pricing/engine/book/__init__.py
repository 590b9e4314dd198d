"""The summarise step: from the rows of a book to statistics per risk."""
