"""Small tools that every other package may use: checks, times, files and progress bars."""
