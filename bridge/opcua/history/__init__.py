"""Answers HistoryRead from what `bridge.history` has recorded."""
