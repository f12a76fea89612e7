"""Getting a message to a service, through Apprise, and learning what really became of it."""
