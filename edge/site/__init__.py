"""The site file and the other files that users bring."""
