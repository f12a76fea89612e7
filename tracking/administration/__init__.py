"""What changes the fleet and its settings, for pages, the API and commands alike."""
