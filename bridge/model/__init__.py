"""Tags, commands, samples and errors: what drivers and servers have in common."""
