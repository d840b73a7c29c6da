"""Figures, pages, sentences and printed tables. They show results, and choose no statistics."""
