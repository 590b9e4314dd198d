"""The rows of a GLM: coded, kept in blocks, and described as a whole."""
