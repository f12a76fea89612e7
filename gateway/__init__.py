"""The gateway receives datagrams from radios and trackers, spools them on disk, and hands them to `tracking`."""
