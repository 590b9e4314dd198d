"""Where bytes are kept, for reading and writing alike: local paths, object stores and temporary files."""
