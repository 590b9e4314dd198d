"""Hachemeister's regression model."""
