"""From rows as a file has them to rows that follow each other without a hole."""
