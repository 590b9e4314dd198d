"""Speed and memory against peers: python -m bench."""
