"""From named columns to runs, knowing nothing of files."""
