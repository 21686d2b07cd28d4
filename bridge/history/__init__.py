"""Records the changes of tags, and answers queries over them. It knows no server."""
