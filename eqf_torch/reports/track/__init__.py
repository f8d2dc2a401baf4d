"""What the reporters of a moving body share: its columns, files, map and outage score."""
