"""Recorded changes of tags, and the HistoryRead service over them."""
