"""From key labels to integer codes and back."""
