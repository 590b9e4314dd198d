"""The credibility models of pricing."""
