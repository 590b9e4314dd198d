def encode(keys, known):
    """Codes in order of first appearance, added to `known`; -1 for a missing key."""
    return [-1 if key in (None, "") else known.setdefault(key, len(known)) for key in keys]
