"""OpenDSS files. The engine parses them, in a process of its own and behind a filter."""
