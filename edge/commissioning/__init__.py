"""What the commands check, read, write and browse do, apart from their arguments."""
