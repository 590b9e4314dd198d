"""From files and frames to batches of clean columns with integer codes for keys."""
