"""The model auto, which chooses among the others by a back-test."""
